#pragma once

#include <string>
#include <vector>

#include "gridid/identify.hpp"
#include "network/predictor.hpp"
#include "recording/excerpt.hpp"

namespace gridid::estimate {

/// For each column, the RMS error in per unit of the voltages that the model gives for the
/// currents, without what three phases have in common. The source is held, as are the `unmetered`
/// buses. The voltages of `hidden` nodes do not count.
[[nodiscard]] Eigen::VectorXd voltage_errors(const Model& model, const Eigen::MatrixXcd& voltages,
                                             const Eigen::MatrixXcd& currents,
                                             const std::vector<std::string>& unmetered,
                                             const Mask& hidden);

/// Of the samples without a gap. `places` has each of the model's nodes' place in the layout, or a
/// place beyond its nodes; it may be empty if they are in the same order.
[[nodiscard]] std::vector<Residual> residuals_of(const Model& model,
                                                 const recording::Excerpt& excerpt,
                                                 const recording::SampleLayout& layout,
                                                 const std::vector<Eigen::Index>& places = {});

}  // namespace gridid::estimate
