#pragma once

#include <vector>

#include "base/matrix.hpp"

namespace gridid::linalg {

/// Sums entries into a sparse matrix.
class SparseBuilder {
 public:
  void add(Index row, Index column, Complex value) {
    if (value != 0.0) entries_.emplace_back(row, column, value);
  }
  /// With its top left corner there.
  void add(Index row, Index column, const Matrix& block);

  [[nodiscard]] SparseMatrix matrix(Index rows, Index columns) const;

 private:
  std::vector<Eigen::Triplet<Complex>> entries_;
};

/// a b
[[nodiscard]] Matrix sparse_product(const SparseMatrix& a, const Matrix& b);
/// a^H b
[[nodiscard]] Matrix adjoint_product(const SparseMatrix& a, const Matrix& b);

}  // namespace gridid::linalg
