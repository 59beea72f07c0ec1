#pragma once

#include "linalg/subspace.hpp"

namespace gridid::linalg {

/// a = left diag(values) right^H.
struct SingularBasis {
  Matrix left;             ///< thin
  Eigen::VectorXd values;  ///< descending, padded with zeros to one for each column of a
  Matrix right;            ///< square

  explicit SingularBasis(const Matrix& a);

  /// The size below which a singular value is rounding.
  [[nodiscard]] double rounding() const;
  [[nodiscard]] Eigen::Index rank_above(double negligible) const;
  /// The shortest x that minimises |a x - b|, with singular values up to `negligible` taken as 0.
  [[nodiscard]] Matrix solve(const Matrix& b, double negligible) const;
};

}  // namespace gridid::linalg
