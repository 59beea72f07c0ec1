#pragma once

#include "linalg/lasso_problem.hpp"

namespace gridid::linalg {

/// The lasso by ADMM on X = Z, where X carries the loss and Z the penalty.
///
/// No single rho serves a loss whose curvatures span twenty decades. So rho is swept upwards again
/// and again, like the shifts of ADI: low values move the flat directions and settle the dual, and
/// high ones bring the sparse Z to where the steep directions need it.
class LassoAdmm {
 public:
  explicit LassoAdmm(LassoProblem problem);

  Certificate solve(double lambda, double tolerance);
  [[nodiscard]] const Matrix& solution() const { return best_; }

 private:
  /// Returns a lower bound on the optimum if `certify`, and otherwise 0.
  double iterate(double rho, int iterations, bool certify);
  void keep_if_better(Certificate& certificate);
  [[nodiscard]] double dual_value(const Matrix& x, const Matrix& gradient) const;

  LassoProblem problem_;
  Matrix origin_;
  Eigen::ArrayXXd unit_prices_;  ///< the weights, shared between an entry and its mirror image
  double lambda_ = 0;
  double lowest_rho_ = 0;  ///< for a lambda of 1
  Matrix z_;
  Matrix dual_;
  Matrix best_;
};

}  // namespace gridid::linalg
