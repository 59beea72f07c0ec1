#pragma once

#include <Eigen/Core>

#include "linalg/real_products.hpp"

namespace gridid::linalg {

/// The b that minimises |x b - y|^2 + |b|^2, for many y. It inverts the smaller of x^T x + 1 and
/// x x^T + 1.
class Ridge {
 public:
  explicit Ridge(Eigen::MatrixXd x);

  struct Fit {
    Eigen::MatrixXd coefficients;
    Eigen::MatrixXd residuals;
  };
  /// With the coefficients of only so many columns of x, the first.
  [[nodiscard]] Fit fit(const RealView& y, Eigen::Index wanted) const;

 private:
  Eigen::MatrixXd x_;
  Eigen::MatrixXd inverse_;
};

}  // namespace gridid::linalg
