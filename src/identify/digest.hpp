#pragma once

#include <map>
#include <string>
#include <vector>

#include "identify/regions.hpp"
#include "screen/screen.hpp"

namespace gridid {

/// All that the default estimator keeps of a recording. Its size does not grow with the samples,
/// and the digests of a recording's parts merge into that of the whole.
struct Digest {
  SampleLayout layout;
  ScreenedRecording screened;
  std::map<std::string, std::string> origins{};  ///< of each notice, if parts were merged
};

/// Throws as `screen`.
[[nodiscard]] Digest digest_of(const Recording& recording, const IdentifyOptions& options);

/// For each node of `layout`, its place in `other`. Throws InputError unless both have the same.
[[nodiscard]] std::vector<Eigen::Index> places_in(const SampleLayout& layout,
                                                  const SampleLayout& other);

/// Throws as `places_in`.
[[nodiscard]] Digest merge(Digest earlier, const Digest& later);

/// Throws as `identify`.
[[nodiscard]] Identification identify(const Digest& digest, const IdentifyOptions& options,
                                      const RegionFitter& fitter = {});

}  // namespace gridid
