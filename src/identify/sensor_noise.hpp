#pragma once

#include <cstddef>
#include <vector>

#include "identify/buses.hpp"
#include "identify/relation.hpp"

namespace gridid {

/// Voltages follow from the loads' currents and a few more causes, such as the supply. What those
/// leave of a channel is its noise: records that in each bus, and drops the rows that hold nothing
/// else. Leaves the buses alone if the noise is only rounding, or if there are
/// too few samples to tell.
[[nodiscard]] Noise separate_noise(std::vector<Bus>& buses, std::size_t source,
                                   std::size_t samples);

/// Gives every channel the same noise, as a share of its size.
void assume_noise(std::vector<Bus>& buses, double share);

}  // namespace gridid
