#pragma once

#include "estimate/fit.hpp"
#include "topology/flows.hpp"

namespace gridid::topology {

/// Fits a network. For as long as more than noise is left, it makes the moves that only a whole
/// fit can judge: unmeasured loads, loops, and the sensors' gains. Their number is bounded.
[[nodiscard]] estimate::Fit refine(estimate::Problem& problem, int threads,
                                   const Progress& progress);

/// Whether it leaves more than noise, and more than the trace that any model leaves.
[[nodiscard]] bool is_poor(const estimate::Problem& problem, const estimate::Fit& fit);

}  // namespace gridid::topology
