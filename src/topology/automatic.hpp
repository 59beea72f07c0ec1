#pragma once

#include "gridid/identify.hpp"
#include "screen/screen.hpp"
#include "topology/regions.hpp"

namespace gridid::topology {

/// The default estimator. Its errors do not name the recording.
[[nodiscard]] Identification identify_automatically(const screen::ScreenedRecording& screened,
                                                    const IdentifyOptions& options, int threads,
                                                    const RegionFitter& fitter = {});

}  // namespace gridid::topology
