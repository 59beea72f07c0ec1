#pragma once

#include <memory>

#include "recording/sample_source.hpp"

// A recording of thousands of channels keeps its rows, as their R would be N by N. If those are too
// many, runs of them are replaced by their means. Every relation between channels holds for a mean,
// and as loads are slow and noise is not, little is lost.

namespace gridid::recording {

/// How many of `samples` go into one mean: 1 for all but a very wide and long recording.
[[nodiscard]] Eigen::Index run_length(Eigen::Index channels, Eigen::Index samples);

/// Likewise, at the cost of a pass over a wide source.
[[nodiscard]] Eigen::Index run_length(const SampleSource& source);

/// Of the complete samples in each run, which are first turned to one angle. It refers to `source`.
[[nodiscard]] std::shared_ptr<const SampleSource> averaged(const SampleSource& source,
                                                           Eigen::Index run);

}  // namespace gridid::recording
