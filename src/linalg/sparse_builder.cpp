#include "linalg/sparse_builder.hpp"

#include "linalg/tiles.hpp"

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

Matrix adjoint_product(const SparseMatrix& a, const Matrix& b) {
  Matrix result(a.cols(), b.cols());
  in_tiles(static_cast<int>(b.cols()), kWorkOfEntry * static_cast<double>(a.nonZeros() * b.cols()),
           [&](int first, int count) {
             for (int t = first; t < first + count; ++t) {
               for (Index k = 0; k < a.cols(); ++k) {
                 Eigen::Array2d real = Eigen::Array2d::Zero();
                 Eigen::Array2d imaginary = Eigen::Array2d::Zero();
                 for (SparseMatrix::InnerIterator entry(a, k); entry; ++entry) {
                   const Complex value = b(entry.row(), t);
                   const Eigen::Array2d parts(value.real(), value.imag());
                   real += entry.value().real() * parts;
                   imaginary += entry.value().imag() * parts;
                 }
                 result(k, t) = {real(0) + imaginary(1), real(1) - imaginary(0)};
               }
             }
           });
  return result;
}

}  // namespace gridid::linalg
