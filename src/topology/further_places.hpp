#pragma once

#include <cstddef>

#include "estimate/problem.hpp"

namespace gridid::topology {

/// The local search knows only the neighbours of a branch's end. Any other bus is a rival too if
/// noise hides the difference between their voltages, and its own place is in doubt. This lowers
/// each element's confidence by the odds of those.
void allow_for_further_places(estimate::Problem& problem, std::size_t source);

}  // namespace gridid::topology
