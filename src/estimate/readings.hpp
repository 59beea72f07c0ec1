#pragma once

#include "estimate/problem.hpp"

// A problem's readings over all its batches: one row a node.
namespace gridid::estimate {

[[nodiscard]] Matrix voltages_of(const Problem& problem);
[[nodiscard]] Matrix currents_of(const Problem& problem);

/// The squared length that noise gives each row of the voltages, along whatever axis.
[[nodiscard]] Eigen::VectorXd voltage_variances(const Batch& batch);
[[nodiscard]] Eigen::VectorXd voltage_variances(const Problem& problem);

/// The median noise of the voltages, in per unit.
[[nodiscard]] double typical_noise(const Problem& problem);

}  // namespace gridid::estimate
