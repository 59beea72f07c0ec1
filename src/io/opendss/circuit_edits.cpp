#include "io/opendss/circuit_edits.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <utility>

#include "io/opendss/engine.hpp"

namespace gridid::io {
namespace {

using Ends = std::pair<std::string, std::string>;

Ends ends_of(const std::string& a, const std::string& b) { return std::minmax(a, b); }

class Editor {
 public:
  Editor(Engine& engine, const track::Corrections& corrections) : engine_(engine) {
    for (const auto& [node, phase, load] : corrections.renamings)
      (load.empty() ? renamed_ : moved_loads_["load." + load])[node.name()] =
          Node{node.bus, phase}.name();
    for (const auto& [branch, before, after] : corrections.reconnections) {
      for (std::size_t k = 0; k < before.size(); ++k)
        moved_[ends_of(branch.from, branch.to)][before[k].name()] = after[k].name();
    }
    for (const auto& [branch, factor] : corrections.scalings)
      factors_[ends_of(branch.from, branch.to)] = factor;
  }

  std::string run() {
    const std::vector<CircuitElement> elements = engine_.elements();
    names_ = engine_.node_names();
    std::string text =
        "! Corrections from smart meters. Run this after the circuit, with Redirect.\n";
    for (const CircuitElement& element : elements) {
      if (!element.enabled || element.nodes.empty() ||
          element.kind().find("control") != std::string::npos || element.kind() == "monitor" ||
          element.kind() == "energymeter" || element.kind() == "fuse")
        continue;
      const Ends ends = ends_of(element.buses.front(), element.buses.back());
      std::string edits = connections_of(
          element, element.kind() == "load" ? moved_loads_[element.name] : moved_[ends]);
      if (const auto factor = factors_.find(ends); factor != factors_.end())
        edits += scaled(element, factor->second);
      if (!edits.empty()) text += fmt::format("Edit \"{}\"{}\n", element.name, edits);
    }
    return text + "CalcVoltageBases\n";
  }

 private:
  using Names = std::map<std::string, std::string>;

  /// Of the terminals that have a node which `moved` or was renamed.
  [[nodiscard]] std::string connections_of(const CircuitElement& element,
                                           const Names& moved) const {
    std::string edits;
    for (int terminal = 0; terminal < element.terminals; ++terminal) {
      std::string bus = element.buses[terminal];
      std::string numbers;
      bool has_changed = false;
      for (int k = 0; k < element.conductors; ++k) {
        const int node = element.nodes[terminal * element.conductors + k];
        std::string name = node > 0 ? names_[node - 1] : ".0";
        if (const Names& changes = moved.contains(name) ? moved : renamed_;
            changes.contains(name)) {
          name = changes.at(name);
          bus = name.substr(0, name.rfind('.'));
          has_changed = true;
        }
        numbers += name.substr(name.rfind('.'));
      }
      if (has_changed)
        edits += element.kind() == "transformer"
                     ? fmt::format(" wdg={} bus=\"{}{}\"", terminal + 1, bus, numbers)
                     : fmt::format(" bus{}=\"{}{}\"", terminal + 1, bus, numbers);
    }
    return edits;
  }

  [[nodiscard]] std::string scaled(const CircuitElement& element, double factor) const {
    std::vector<std::string> properties;
    if (element.kind() == "line") properties = {"length"};
    if (element.kind() == "reactor") properties = {"r", "x"};
    if (element.kind() == "transformer") properties = {"%rs", "xhl"};
    if (element.kind() == "transformer" && element.terminals > 2)
      properties.insert(properties.end(), {"xht", "xlt"});
    std::string edits;
    for (const std::string& property : properties) {
      std::vector<double> values = engine_.numbers(element.name, property);
      for (double& value : values) value *= factor;
      edits += values.size() > 1 ? fmt::format(" {}=[{:.7g}]", property, fmt::join(values, " "))
                                 : fmt::format(" {}={:.7g}", property, values.at(0));
    }
    return edits;
  }

  Engine& engine_;
  std::vector<std::string> names_;
  Names renamed_;
  std::map<Ends, Names> moved_;
  std::map<std::string, Names> moved_loads_;
  std::map<Ends, double> factors_;
};

}  // namespace

std::string format_circuit_edits(const std::filesystem::path& master,
                                 const track::Corrections& corrections) {
  Engine engine(master);
  return Editor(engine, corrections).run();
}

}  // namespace gridid::io
