#pragma once

#include "gridid/identify.hpp"
#include "identify/regions.hpp"
#include "screen/screen.hpp"

namespace gridid {

/// The default estimator. Its errors do not name the recording.
[[nodiscard]] Identification identify_automatically(const ScreenedRecording& screened,
                                                    const IdentifyOptions& options, int threads,
                                                    const RegionFitter& fitter = {});

}  // namespace gridid
