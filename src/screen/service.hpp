#pragma once

#include <optional>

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
  Index joined = 0;          ///< samples of other arrangements that went into `factor` too
};

/// With `keeps_axes` the rows are real combinations of samples. The `others` are of the same grid,
/// but switched otherwise, and add what holds in both.
[[nodiscard]] AtRest bring_to_rest(const CleanSamples& samples,
                                   const std::optional<CleanSamples>& others, const Steps& steps,
                                   const std::vector<Gear>& gears, bool keeps_axes, Rest where,
                                   const Relations& relations,
                                   const recording::SampleLayout& layout);

/// A gear of one arrangement also moved while the grid had another. This gives it the moves of that
/// gear of the whole recording, if any, which shares most of its own.
void complete_moves(GearFindings& gear, const std::vector<Gear>& throughout);

}  // namespace gridid::screen
