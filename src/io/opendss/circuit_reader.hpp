#pragma once

#include <filesystem>
#include <set>
#include <string>
#include <vector>

#include "gridid/model.hpp"
#include "io/opendss/engine.hpp"

// An OpenDSS circuit as a Model.
namespace gridid::io {

/// Whether the element is part of Y: a line, transformer, capacitor, reactor or fault.
[[nodiscard]] bool is_passive(const CircuitElement& element);
/// Whether it injects current: a source, a load, a generator or the like.
[[nodiscard]] bool is_injector(const CircuitElement& element);

/// The nodes of a model by their names in OpenDSS, whose numbers for them change with every edit.
struct NodePlan {
  std::vector<std::string> kept;
  std::set<std::string> eliminated;  ///< lone neutrals that inject nothing
};

/// Throws InputError if the circuit has no network.
[[nodiscard]] NodePlan plan_nodes(Engine& engine);

/// Where the engine now keeps each of the plan's kept nodes.
[[nodiscard]] std::vector<int> engine_numbers(Engine& engine, const NodePlan& plan);

struct Network {
  Model model;             ///< its nodes are the plan's kept ones
  std::vector<bool> live;  ///< of each node: whether Y joins it to a voltage source
};

/// The circuit as it now stands. Throws EngineError if it has a node that the plan lacks.
[[nodiscard]] Network read_network(Engine& engine, const NodePlan& plan);

/// Throws InputError.
[[nodiscard]] Model read_opendss_model(const std::filesystem::path& master);

}  // namespace gridid::io
