#pragma once

#include <vector>

#include "estimate/likelihood.hpp"
#include "estimate/parameters.hpp"

// The misfit's derivatives in the parameters. Each adds to the errors a pattern times a signal, so
// the information is an entrywise product of two small Gram matrices, however many the samples.
namespace gridid::estimate {

/// The share by which the information's diagonal is raised, so that rounding does not turn a
/// direction that only the prior holds into a negative one.
inline constexpr double kRidge = 1e-12;

/// The exact gradient. `likelihoods` has one for each batch.
[[nodiscard]] Eigen::VectorXd slope_of(const Problem& problem, const Parameters& parameters,
                                       const std::vector<Likelihood>& likelihoods);

/// The gradient that a trial's errors would have, had the Jacobian stayed as it is at
/// `likelihoods`. Unlike the trial's own, it goes with the information there.
[[nodiscard]] Eigen::VectorXd slope_of(const Problem& problem, const Parameters& parameters,
                                       const std::vector<Likelihood>& likelihoods,
                                       const std::vector<Likelihood>& trial);

/// The lower triangle of Gauss and Newton's approximation to the Hessian.
[[nodiscard]] Eigen::MatrixXd information_of(const Problem& problem, const Parameters& parameters,
                                             const std::vector<Likelihood>& likelihoods);

}  // namespace gridid::estimate
