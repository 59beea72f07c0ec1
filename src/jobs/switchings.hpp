#pragma once

#include <vector>

#include "gridid/operation.hpp"
#include "screen/screen.hpp"

namespace gridid::jobs {

/// The branches that opened and closed around the stretches that the screening left out, found by
/// updating the `model` of the rest with the first samples of each.
[[nodiscard]] std::vector<Operation> switchings_in(const screen::ScreenedRecording& screened,
                                                   const Model& model, int threads);

}  // namespace gridid::jobs
