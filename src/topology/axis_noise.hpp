#pragma once

#include <vector>

#include "estimate/sensors.hpp"
#include "recording/buses.hpp"

namespace gridid::topology {

/// Real and of unit length: the combination of the rows that gives the mean sample, up to its sign.
/// The rows must be real combinations of samples in which the voltages keep their angles.
[[nodiscard]] Eigen::VectorXcd mean_weights(const Matrix& voltages);

/// One device for each bus's voltages, with its noise in magnitude, in angle and in its clock.
/// `errors` are what the currents leave of each voltage over its mean, in so many `samples`.
[[nodiscard]] std::vector<estimate::Device> devices_of(
    const std::vector<recording::BusSignals>& buses, const Matrix& errors, double samples);

}  // namespace gridid::topology
