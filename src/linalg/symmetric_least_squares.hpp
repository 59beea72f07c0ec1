#pragma once

#include <vector>

#include "linalg/singular_basis.hpp"
#include "linalg/symmetric_entries.hpp"

namespace gridid::linalg {

/// |A Y - B|^2 over complex symmetric Y, in the basis that makes it a sum of squares: with
/// A = U S Q^H and Y = Q Z Q^T, it is the sum of (s_i^2 + s_j^2) / 2 |Z_ij - best_ij|^2 and a
/// constant. Singular values that are only rounding count as 0.
class SymmetricLeastSquares {
 public:
  SymmetricLeastSquares(const Matrix& a, const Matrix& b);

  /// The minimiser with the least Frobenius norm, among those that have the `fixed` entries.
  [[nodiscard]] Matrix solve(const std::vector<Entry>& fixed = {}) const;
  /// Minimises |A Y - B|^2 + lambda |Y - centre|^2, in Frobenius norms.
  [[nodiscard]] Matrix ridge(double lambda, const Matrix& centre) const;

  [[nodiscard]] const SingularBasis& basis() const { return basis_; }

 private:
  SingularBasis basis_;
  Matrix right_adjoint_;
  Eigen::ArrayXXd curvature_;
  Matrix best_;
};

}  // namespace gridid::linalg
