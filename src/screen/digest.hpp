#pragma once

#include <map>
#include <string>
#include <vector>

#include "screen/screen.hpp"

namespace gridid::screen {

/// All that the default estimator keeps of a recording. Its size does not grow with the samples,
/// and the digests of a recording's parts merge into that of the whole.
struct Digest {
  recording::SampleLayout layout;
  ScreenedRecording screened;
  std::map<std::string, std::string> origins{};  ///< of each notice, if parts were merged
};

/// For each node of `layout`, its place in `other`. Throws InputError unless both have the same.
[[nodiscard]] std::vector<Eigen::Index> places_in(const recording::SampleLayout& layout,
                                                  const recording::SampleLayout& other);

/// Throws as `places_in`.
[[nodiscard]] Digest merge(Digest earlier, const Digest& later);

}  // namespace gridid::screen
