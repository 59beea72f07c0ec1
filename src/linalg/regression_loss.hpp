#pragma once

#include <optional>
#include <vector>

#include "linalg/lasso_loss.hpp"
#include "linalg/symmetric_least_squares.hpp"

namespace gridid::linalg {

/// |A Y - B|^2 over symmetric Y, less the part of B that A cannot reach.
class RegressionLoss : public LassoLoss {
 public:
  RegressionLoss(const Matrix& a, const Matrix& b);

  [[nodiscard]] const Matrix& target() const override { return b_; }
  [[nodiscard]] double value(const Matrix& y) const override;
  [[nodiscard]] double largest_curvature() const override;
  [[nodiscard]] Matrix apply(const std::vector<Entry>& entries) const override;
  [[nodiscard]] Matrix correlate(const Matrix& residual) const override;
  [[nodiscard]] std::optional<Eigen::VectorXcd> solve(
      const std::vector<Place>& support, const std::vector<Eigen::Matrix2d>& roots_of_d,
      const Eigen::VectorXcd& rhs) override;
  [[nodiscard]] Matrix proximal(double rho, const Matrix& centre) override;

  /// Computed at the first call: a sparse lasso never needs it.
  [[nodiscard]] const SymmetricLeastSquares& least_squares();

 private:
  Matrix a_;  ///< upper triangular
  Matrix b_;
  /// For each column of Y, the rows that it last had and the R of those columns of A.
  std::vector<std::vector<Eigen::Index>> rows_;
  std::vector<Matrix> factors_;
  std::optional<SymmetricLeastSquares> least_squares_;
};

}  // namespace gridid::linalg
