#pragma once

#include "topology/flows.hpp"

namespace gridid::topology {

/// Slides the ends of elements to neighbouring buses for as long as that makes the recording
/// likelier, and gives them their confidence and their runner-up. It starts from those that are
/// provisional, and returns whether any moved.
bool slide_branches(estimate::Problem& problem, Flows& flows, double ratio_error, int threads);

}  // namespace gridid::topology
