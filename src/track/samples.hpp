#pragma once

#include <cstddef>
#include <deque>

#include "track/noise.hpp"

namespace gridid::track {

/// One instant, with missing values filled in and marked.
struct Sample {
  std::size_t number = 0;
  double time = 0;
  Window values;
  Blind missing;
};

using SampleRun = std::deque<Sample>;

/// Samples side by side. A channel that one of them lacks is blind in all.
struct Stretch {
  /// From `first` up to but not including `end`.
  Stretch(const SampleRun& samples, std::size_t first, std::size_t end, Blind also_blind);

  Window window;
  Blind blind;
};

}  // namespace gridid::track
