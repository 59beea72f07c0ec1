#pragma once

#include <cstddef>

#include "topology/flows.hpp"

namespace gridid::topology {

/// Finds the branches anew where a tree may lack loops: at the forced elements, and on their way to
/// the source. `flows` must be those of the elements, and is again afterwards.
void rebuild_meshed_core(estimate::Problem& problem, Flows& flows, std::size_t source);

}  // namespace gridid::topology
