#pragma once

#include <string>
#include <vector>

#include "estimate/problem.hpp"
#include "gridid/operation.hpp"
#include "screen/findings.hpp"
#include "topology/flows.hpp"

namespace gridid::topology {

struct Operated {
  network::Network last;                ///< as it stands at the last sample
  std::vector<Operation> operations{};  ///< in order of time
  std::vector<std::string> notices{};
};

/// A tap that moves is in one element. If a stub to an unloaded bus has the same tap, that bus
/// is the regulator's terminal. This hangs it beside the element that carries the current, for the
/// local search to put them in a row. Returns whether any moved.
bool gather_regulators(network::Network& network, const Flows& flows);

/// Finds which tap or bank each of the screening's gears is, in a network that was fitted with all
/// at their mean positions. `places` has each of its nodes' place in the recording.
[[nodiscard]] Operated place_gears(const estimate::Problem& problem,
                                   const screen::Findings& findings, const NodeList& places);

}  // namespace gridid::topology
