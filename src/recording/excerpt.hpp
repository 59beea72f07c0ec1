#pragma once

#include <Eigen/Core>
#include <vector>

#include "recording/sample_source.hpp"

namespace gridid::recording {

/// A few hundred samples, evenly spread over a recording.
struct Excerpt {
  static constexpr Eigen::Index kMost = 400;

  std::vector<Eigen::Index> numbers;
  SampleBlock samples;
};

}  // namespace gridid::recording
