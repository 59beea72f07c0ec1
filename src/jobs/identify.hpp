#pragma once

#include "gridid/identify.hpp"
#include "screen/digest.hpp"
#include "topology/regions.hpp"

// The two halves of `identify`, between which a cluster merges digests.
namespace gridid::jobs {

/// Throws as `screen`.
[[nodiscard]] screen::Digest digest_of(const Recording& recording, const IdentifyOptions& options);

/// Throws as `identify`.
[[nodiscard]] Identification identify(const screen::Digest& digest, const IdentifyOptions& options,
                                      const topology::RegionFitter& fitter = {});

}  // namespace gridid::jobs
