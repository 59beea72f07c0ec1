#pragma once

#include <vector>

#include "linalg/lasso_loss.hpp"

namespace gridid::linalg {

/// Enough to start the next lambda from, and to rank lambdas that are a factor of 10 apart.
inline constexpr double kPathTolerance = 1e-2;

/// Minimise loss(Y) + lambda sum_{i>=j} w_ij |Y_ij| over complex symmetric Y.
struct LassoProblem {
  LassoLoss* loss = nullptr;
  Eigen::MatrixXd weights;  ///< symmetric; infinite where the entry is fixed, by default at 0
  std::vector<Entry> fixed;

  /// Y with every free entry at 0.
  [[nodiscard]] Matrix origin() const {
    Matrix y = Matrix::Zero(weights.rows(), weights.cols());
    set_entries(y, fixed);
    return y;
  }
};

/// How good a solution is known to be.
struct Certificate {
  double loss = 0;
  double penalty = 0;
  double bound = 0;  ///< the optimum is at least this, by duality

  [[nodiscard]] double objective() const { return loss + penalty; }
  /// At least the duality gap over the objective. The loss counts for little, because on noisy data
  /// no Y removes most of it.
  [[nodiscard]] double relative_gap() const {
    return objective() <= bound ? 0 : (objective() - bound) / (penalty + 1e-3 * loss);
  }
};

}  // namespace gridid::linalg
