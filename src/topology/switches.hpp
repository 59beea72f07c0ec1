#pragma once

#include "topology/flows.hpp"

namespace gridid::topology {

/// In per unit. Less noise would only set a fit chasing the rounding of whatever made the
/// recording.
inline constexpr double kFinestFit = 1e-11;

/// Exact data shows a switch's drop far better than that, and a fit lets the errors of the lines
/// beside it leak in. So each switch is regressed once more, on its own drop as it was read.
void sharpen_switches(estimate::Problem& problem, const Flows& flows);

}  // namespace gridid::topology
