#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "linalg/lasso_admm.hpp"
#include "linalg/lasso_newton.hpp"

namespace gridid::linalg {

/// Solves a LassoProblem for one lambda after another. Each solve starts from the last, so lambda
/// must not rise. Newton's method serves while the solution is sparse, and ADMM from then on.
class Lasso {
 public:
  /// `loss` must outlive this. An infinite weight keeps its entry at 0.
  Lasso(LassoLoss& loss, Eigen::MatrixXd weights, std::vector<Entry> fixed);

  /// The least lambda at which every free entry is 0.
  [[nodiscard]] double largest_lambda() const { return newton_.largest_lambda(); }

  /// Returns the relative duality gap, which exceeds `tolerance` if it stopped short.
  double solve(double lambda, double tolerance);

  /// Solves to kPathTolerance. False if the weights differ and the solution is too dense for
  /// Newton's method, as ADMM would then take too long for one point of a path.
  [[nodiscard]] bool follow_path(double lambda);

  /// Its zeros are exact. From kPathTolerance up, some entries that belong at 0 may only be small.
  [[nodiscard]] Matrix solution() const;

 private:
  /// Empty if the solution needs more unknowns than allowed, or than can be factorised.
  std::optional<Certificate> descend(double lambda, double tolerance, std::size_t most_unknowns);

  LassoProblem problem_;
  LassoNewton newton_;
  double reached_;  ///< the last lambda that Newton's method finished
  std::optional<LassoAdmm> admm_;
};

}  // namespace gridid::linalg
