#pragma once

#include <string>
#include <vector>

#include "gridid/identify.hpp"
#include "recording/excerpt.hpp"

namespace gridid {

/// Measured less predicted voltages, one row a node, with the `held` ones taken as measured. Not
/// finite if Y cannot be solved.
[[nodiscard]] Eigen::MatrixXcd prediction_errors(const Model& model,
                                                 const Eigen::MatrixXcd& voltages,
                                                 const Eigen::MatrixXcd& currents,
                                                 const Eigen::Array<bool, Eigen::Dynamic, 1>& held);

/// Their RMS value in per unit, for each column, and without what three phases have in common. The
/// source is held, as are the `unmetered` buses.
[[nodiscard]] Eigen::VectorXd voltage_errors(const Model& model, const Eigen::MatrixXcd& voltages,
                                             const Eigen::MatrixXcd& currents,
                                             const std::vector<std::string>& unmetered);

/// Of the samples without a gap. `places` has each of the model's nodes' place in the layout,
/// unless they are the same.
[[nodiscard]] std::vector<Residual> residuals_of(const Model& model, const Excerpt& excerpt,
                                                 const SampleLayout& layout,
                                                 const std::vector<Eigen::Index>& places = {});

}  // namespace gridid
