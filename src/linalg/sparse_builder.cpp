#include "linalg/sparse_builder.hpp"

namespace gridid::linalg {

void SparseBuilder::add(Index row, Index column, const Matrix& block) {
  for (Index j = 0; j < block.cols(); ++j) {
    for (Index i = 0; i < block.rows(); ++i) add(row + i, column + j, block(i, j));
  }
}

SparseMatrix SparseBuilder::matrix(Index rows, Index columns) const {
  SparseMatrix whole(rows, columns);
  whole.setFromTriplets(entries_.begin(), entries_.end());
  return whole;
}

Matrix sparse_product(const SparseMatrix& a, const Matrix& b) { return a * b; }

Matrix adjoint_product(const SparseMatrix& a, const Matrix& b) { return a.adjoint() * b; }

}  // namespace gridid::linalg
