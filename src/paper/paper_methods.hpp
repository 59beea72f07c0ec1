#pragma once

#include "gridid/identify.hpp"
#include "recording/compressed.hpp"

namespace gridid::paper {

/// `identify` by any method but the automatic one. `options` must be valid.
[[nodiscard]] Identification identify_by_regression(const recording::FoldedRecording& data,
                                                    const IdentifyOptions& options, int threads);

}  // namespace gridid::paper
