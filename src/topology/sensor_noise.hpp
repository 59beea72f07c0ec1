#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "recording/buses.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {

/// With more loads than this, the span of their currents is too large to regress on.
inline constexpr Eigen::Index kMostLoads = 1000;

/// Voltages follow from the loads' currents and a few more causes, such as the supply. What those
/// leave of a channel is its noise: records that in each bus, and drops the rows that hold nothing
/// else. Leaves the buses alone if the noise is only rounding, or if there are
/// too few samples or too many loads to tell. The current of the `root` follows from the others.
[[nodiscard]] Noise separate_noise(std::vector<recording::Bus>& buses,
                                   std::optional<std::size_t> root, std::size_t samples);

/// Gives every channel the same noise, as a share of its size.
void assume_noise(std::vector<recording::Bus>& buses, double share);

}  // namespace gridid::topology
