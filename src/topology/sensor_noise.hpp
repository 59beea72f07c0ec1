#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "estimate/sensors.hpp"
#include "recording/buses.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {

/// With more loads than this, the span of their currents is too large to regress on.
inline constexpr Eigen::Index kMostLoads = 1000;

/// Sensors of currents are at most so many times noisier than those of voltages.
inline constexpr double kNoisierAtMost = 10;

struct Separation {
  Noise noise;
  /// The rows that were dropped, if an unmeasured load may vary in them. Scaled as the buses' are.
  std::optional<estimate::Window> spare{};
  std::vector<estimate::Device> devices{};  ///< of each bus's voltages, if their noise has axes
  Eigen::VectorXcd mean_voltages{};         ///< in that case
  Eigen::VectorXcd mean_currents{};
};

/// Voltages follow from the loads' currents and a few more causes, such as the supply. What those
/// leave of a channel is its noise: records that in each bus, and drops the rows that hold nothing
/// else. Leaves the buses alone if the noise is only rounding, or if there are
/// too few samples or too many loads to tell. The current of the `source` follows from the others.
[[nodiscard]] Separation separate_noise(std::vector<BusSignals>& buses, std::size_t source,
                                        const recording::CompressedRecording& data);

/// Gives every channel the same noise, as a share of its size.
void assume_noise(std::vector<BusSignals>& buses, double share);

}  // namespace gridid::topology
