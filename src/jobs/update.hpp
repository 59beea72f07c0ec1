#pragma once

#include "gridid/update.hpp"

namespace gridid::jobs {

/// The default method. Its searches take their multiplications off `effort`, and end at 0.
[[nodiscard]] Update update_within(double& effort, const Recording& recording,
                                   const Model& outdated, const Progress& progress, int threads);

}  // namespace gridid::jobs
