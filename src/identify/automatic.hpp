#pragma once

#include "gridid/identify.hpp"
#include "recording/compressed.hpp"

namespace gridid {

/// The default estimator: noise, topology, parameters, and the checks of the result.
[[nodiscard]] Identification identify_automatically(const CompressedRecording& data,
                                                    const IdentifyOptions& options, int threads);

}  // namespace gridid
