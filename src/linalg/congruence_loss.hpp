#pragma once

#include <optional>
#include <vector>

#include "linalg/lasso_loss.hpp"
#include "linalg/singular_basis.hpp"

namespace gridid::linalg {

/// |Y22 - M Y11 M^T - C|^2 over the symmetric diagonal blocks of Y. Y11 comes first, with a row for
/// each column of M. The block between them plays no part, and must be given infinite weights.
class CongruenceLoss : public LassoLoss {
 public:
  CongruenceLoss(Matrix m, const Matrix& c);

  [[nodiscard]] const Matrix& target() const override { return c_; }
  [[nodiscard]] double value(const Matrix& y) const override;
  [[nodiscard]] double largest_curvature() const override;
  [[nodiscard]] Matrix apply(const std::vector<Entry>& entries) const override;
  [[nodiscard]] Matrix correlate(const Matrix& residual) const override;
  [[nodiscard]] std::optional<Eigen::VectorXcd> solve(
      const std::vector<Place>& support, const std::vector<Eigen::Matrix2d>& roots_of_d,
      const Eigen::VectorXcd& rhs) override;
  [[nodiscard]] Matrix proximal(double rho, const Matrix& centre) override;

 private:
  [[nodiscard]] Matrix image(const Matrix& y) const;
  [[nodiscard]] Eigen::MatrixXd gram(const std::vector<Place>& in_y11) const;

  Matrix m_;
  Matrix c_;               ///< its symmetric part; the rest is out of reach
  Matrix overlaps_;        ///< M^H M
  SingularBasis of_rows_;  ///< of M^H
};

}  // namespace gridid::linalg
