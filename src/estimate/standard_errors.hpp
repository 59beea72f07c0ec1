#pragma once

#include <vector>

#include "estimate/descent.hpp"

namespace gridid::estimate {

/// For each bus, the misfit of its voltage that noise cannot account for.
[[nodiscard]] Eigen::VectorXd unexplained_by_bus(const Problem& problem,
                                                 const std::vector<Likelihood>& likelihoods);

/// Gives the impedances and the gains their errors, from the information matrix. They are widened
/// where more than noise is left at an element's ends.
void record_errors(Problem& problem, const Descent& descent, const Descent::Covariance& covariance,
                   const Eigen::VectorXd& unexplained);

/// The standard errors of the real and the imaginary part of each entry.
[[nodiscard]] Matrix standard_errors(const std::vector<Matrix>& errors);

}  // namespace gridid::estimate
