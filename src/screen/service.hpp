#pragma once

#include "screen/findings.hpp"
#include "screen/texture.hpp"

namespace gridid::screen {

/// The samples of a grid in service, as rows that obey one Y and have white noise.
struct AtRest {
  Matrix factor;  ///< one column a channel; empty if the samples are at rest as they are
  /// The mean sample, and then what each gear adds to it for each unit of its position.
  Matrix responses;
  std::vector<GearFindings> gears;  ///< without their times
  Drift drift;
  double steady_weight = 1;  ///< as in CompressedRecording
  Index samples = 0;         ///< that went into `factor`
  Matrix lifts{};            ///< for each tap, the share of its step by which each channel rises
};

/// With `keeps_axes` the rows are real combinations of samples.
[[nodiscard]] AtRest bring_to_rest(const CleanSamples& samples, const Steps& steps,
                                   const std::vector<Gear>& gears, bool keeps_axes, Rest where,
                                   const Relations& relations,
                                   const recording::SampleLayout& layout);

}  // namespace gridid::screen
