#include "track/alignment.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>
#include <string>

#include "gridid/error.hpp"
#include "model/names.hpp"

namespace gridid {

void check_model(const Model& model) {
  const SparseMatrix& y = model.admittance;
  std::set<std::string> names;
  for (const Node& node : model.nodes) names.insert(node.name());
  if (names.empty() || names.size() != model.nodes.size() || y.rows() != std::ssize(names) ||
      y.cols() != y.rows()) {
    throw InputError("the model must list each node once, with one row and column of Y for it");
  }
  if (!(SparseMatrix(y - SparseMatrix(y.transpose())).norm() <= 1e-9 * y.norm())) {
    throw InputError("the model's Y is not finite and symmetric. Give that of a passive grid");
  }
}

NodeList places_in_recording(const Model& model, const Recording& recording) {
  std::map<std::string, Eigen::Index> recorded;
  for (const Node& node : recording.nodes()) recorded.emplace(node.name(), std::ssize(recorded));
  NodeList places;
  std::vector<std::string> only_modelled;
  for (const Node& node : model.nodes) {
    if (const auto found = recorded.extract(node.name())) {
      places.push_back(found.mapped());
    } else {
      only_modelled.push_back(node.name());
    }
  }
  std::vector<std::string> only_recorded;
  only_recorded.reserve(recorded.size());
  for (const auto& [name, place] : recorded) only_recorded.push_back(name);
  if (only_modelled.empty() && only_recorded.empty()) return places;
  const auto clause = [](const char* owner, const std::vector<std::string>& names) {
    return names.empty() ? "" : fmt::format("; only the {} has {}", owner, name_some(names));
  };
  throw InputError(fmt::format(
      "{}: its nodes differ from the model's{}{}. Give a model of the same nodes, spelled alike",
      recording.name(), clause("recording", only_recorded), clause("model", only_modelled)));
}

Model with_source(Model model, const Window& window) {
  if (!model.source_bus.empty()) return model;
  std::map<std::string, double> watts;
  for (Eigen::Index k = 0; k < std::ssize(model.nodes); ++k) {
    watts[model.nodes[k].bus] += window.currents.row(k).dot(window.voltages.row(k)).real();
  }
  model.source_bus =
      std::ranges::max_element(watts, {}, [](const auto& bus) { return bus.second; })->first;
  return model;
}

}  // namespace gridid
