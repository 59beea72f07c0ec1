#include "track/alignment.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <deque>
#include <map>
#include <set>
#include <string>

#include "base/constants.hpp"
#include "base/names.hpp"
#include "base/text.hpp"
#include "gridid/error.hpp"
#include "recording/sample_source.hpp"

namespace gridid::track {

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
  // OpenDSS writes every name in lower case.
  std::map<std::string, std::string> spellings;
  for (const Node& node : model.nodes)
    spellings.emplace(base::ascii_lowercase(node.name()), node.name());
  const bool ignores_case = spellings.size() == model.nodes.size();
  for (const Node& node : recording.nodes()) {
    const auto like = spellings.find(base::ascii_lowercase(node.name()));
    const Eigen::Index place = std::ssize(recorded);
    if (!(ignores_case && like != spellings.end() &&
          recorded.emplace(like->second, place).second)) {
      recorded.emplace(node.name(), place);
    }
  }
  const recording::SampleLayout& layout = recording.source().layout();
  if (layout.channels.size() == layout.nodes.size()) {
    throw InputError(recording.name() +
                     ": there are no currents. Record those of the source and of each load");
  }
  NodeList places;
  std::vector<std::string> only_modelled;
  for (const Node& node : model.nodes) {
    if (const auto found = recorded.extract(node.name())) {
      places.push_back(found.mapped());
    } else {
      places.push_back(std::ssize(layout.nodes) + std::ssize(only_modelled));
      only_modelled.push_back(node.name());
    }
  }
  std::vector<std::string> only_recorded;
  only_recorded.reserve(recorded.size());
  for (const auto& [name, place] : recorded) only_recorded.push_back(name);
  if (only_recorded.empty()) return places;
  const auto clause = [](const char* owner, const std::vector<std::string>& names) {
    return names.empty() ? "" : fmt::format("; only the {} has {}", owner, base::name_some(names));
  };
  throw InputError(fmt::format(
      "{}: its nodes differ from the model's{}{}. Give a model that has all its nodes, spelled "
      "alike",
      recording.name(), clause("recording", only_recorded), clause("model", only_modelled)));
}

Mask hidden_nodes(const Recording& recording, const NodeList& places) {
  return Eigen::Map<const Eigen::ArrayX<Eigen::Index>>(places.data(), std::ssize(places)) >=
         std::ssize(recording.nodes());
}

std::string remark_on(const Mask& hidden, const Model& model) {
  std::set<std::string> buses;
  for (Eigen::Index k = 0; k < hidden.size(); ++k) {
    if (hidden(k)) buses.insert(model.nodes[k].bus);
  }
  if (buses.empty()) return "";
  return "without a sensor, and so taken to have no load: " +
         base::name_some({buses.begin(), buses.end()});
}

bool has_few_sensors(const Model& model, const Mask& hidden, const Mask& is_metered) {
  // Records are rough, and may well have a few loads that are gone.
  constexpr double kLeastShare = 0.1;
  std::set<std::string> unseen;
  std::set<std::string> metered;
  for (Index k = 0; k < hidden.size(); ++k) {
    if (hidden(k)) unseen.insert(model.nodes[k].bus);
    if (is_metered(k)) metered.insert(model.nodes[k].bus);
  }
  double excess = 0;
  for (const Load& load : model.loads)
    excess +=
        std::abs(load.volt_amperes) * ((unseen.contains(load.node.bus) ? 1 : 0) - kLeastShare);
  return excess > 0 || (hidden.any() && metered.size() <= 1);
}

HiddenVoltages::HiddenVoltages(const Grid& grid) {
  if (!grid.hidden().any()) return;
  // A leak to ground gives what is cut off a voltage, of zero.
  const Eigen::VectorXcd leaks = 1e-13 * (1 + grid.admittance().diagonal().array().abs());
  predictor_.emplace(grid.admittance() + SparseMatrix(leaks.asDiagonal()), !grid.hidden());
}

void HiddenVoltages::fill(Window& window) const {
  if (!predictor_) return;
  const Matrix errors = predictor_->errors(window.voltages, window.currents);
  if (errors.allFinite()) window.voltages -= errors;
}

NodeList unmetered_nodes(const std::vector<Node>& recorded,
                         const std::vector<std::string>& unmetered_buses, const NodeList& places) {
  NodeList nodes;
  for (Index k = 0; k < std::ssize(places); ++k) {
    if (places[k] < std::ssize(recorded) &&
        std::ranges::count(unmetered_buses, recorded[places[k]].bus) > 0)
      nodes.push_back(k);
  }
  return nodes;
}

Mask metered_nodes(const Recording& recording, const NodeList& places) {
  Mask is_metered = Mask::Zero(std::ssize(places));
  for (const recording::Channel& channel : recording.source().layout().channels)
    is_metered(static_cast<Index>(channel.node)) |= channel.quantity == Quantity::injection;
  return is_metered(places);
}

std::pair<Matrix, Matrix> samples_by_node(const Recording& recording, const NodeList& places) {
  // A bound on the memory.
  constexpr Index kMostValues = 10'000'000;
  const std::vector<recording::Channel>& channels = recording.source().layout().channels;
  std::deque<Matrix> blocks;
  Index rows = 0;
  const std::unique_ptr<recording::SampleReader> reader = recording.source().open();
  while (const std::optional<recording::PendingBlock> pending = reader->next()) {
    rows += blocks.emplace_back(pending->decode().values).rows();
    if (rows * std::ssize(places) < kMostValues || blocks.size() < 3) continue;
    rows -= blocks.front().rows();
    blocks.pop_front();
  }
  Matrix voltages = Matrix::Constant(rows, std::ssize(places), base::kNan);
  Matrix currents = voltages;
  for (Index k = 0; k < std::ssize(channels); ++k) {
    const Index node =
        std::ranges::find(places, static_cast<Index>(channels[k].node)) - places.begin();
    for (Index row = 0; const Matrix& block : blocks) {
      (channels[k].quantity == Quantity::voltage ? voltages : currents)
          .col(node)
          .segment(row, block.rows()) = block.col(k);
      row += block.rows();
    }
  }
  return {std::move(voltages), std::move(currents)};
}

Model with_source(Model model, const Window& window) {
  std::map<std::string, double> watts;
  for (Eigen::Index k = 0; k < std::ssize(model.nodes); ++k) {
    watts[model.nodes[k].bus] += window.currents.row(k).dot(window.voltages.row(k)).real();
  }
  if (model.source_bus.empty()) {
    model.source_bus =
        std::ranges::max_element(watts, {}, [](const auto& bus) { return bus.second; })->first;
  }
  const auto source = std::ranges::find(model.nodes, model.source_bus, &Node::bus);
  if (!model.source_volts && source != model.nodes.end()) {
    const double volts =
        window.voltages.row(source - model.nodes.begin()).norm() / std::sqrt(window.samples);
    if (volts > 0) model.source_volts = volts;
  }
  return model;
}

}  // namespace gridid::track
