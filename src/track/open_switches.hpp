#pragma once

#include "base/matrix.hpp"
#include "gridid/update.hpp"

namespace gridid::track {

/// Finds how a model's switches stand, from few sensors and its rough loads. The samples have one
/// row each, one column for each of its nodes, and NaN where nothing is known.
///
/// The loads' steps reach two sensors alike as far as their paths are one. So the covariance of the
/// steps tells the paths, whatever the sensors' gains are.
[[nodiscard]] Update find_open_switches(const Model& model, const Mask& hidden,
                                        const Matrix& voltages, const Matrix& currents);

}  // namespace gridid::track
