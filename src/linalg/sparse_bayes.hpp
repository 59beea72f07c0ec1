#pragma once

#include <Eigen/Core>
#include <vector>

#include "linalg/cholesky.hpp"

namespace gridid::linalg {

/// Unknowns that are either all zero or all free.
struct OptionalGroup {
  Eigen::Index first = 0;
  Eigen::Index size = 0;
  double log_odds_against = 0;
};

/// For a linear fit whose posterior is exp(b^T x - x^T A x / 2), with a standard normal prior
/// included in A: the groups that raise the evidence by more than their odds. The groups follow all
/// other unknowns, in order, and `required` has factored those others.
[[nodiscard]] std::vector<bool> choose_groups(const Cholesky& required, const Eigen::VectorXd& b,
                                              const std::vector<OptionalGroup>& groups);

}  // namespace gridid::linalg
