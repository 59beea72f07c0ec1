#include "solvers/singular_basis.hpp"

#include <Eigen/SVD>
#include <limits>

#include "solvers/products.hpp"

namespace gridid {

SingularBasis::SingularBasis(const Matrix& a)
    : left(a.rows(), 0),
      values(Eigen::VectorXd::Zero(a.cols())),
      right(Matrix::Identity(a.cols(), a.cols())) {
  if (a.size() == 0) return;
  // Not LAPACK's: in OpenBLAS 0.3.21 its bidiagonalisation reads past the end of the matrix.
  const Eigen::BDCSVD<Matrix> svd(a, Eigen::ComputeThinU | Eigen::ComputeFullV);
  left = svd.matrixU();
  values.head(left.cols()) = svd.singularValues();
  right = svd.matrixV();
}

double SingularBasis::rounding() const {
  if (values.size() == 0) return 0;
  return static_cast<double>(values.size()) * std::numeric_limits<double>::epsilon() * values(0);
}

Eigen::Index SingularBasis::rank_above(double negligible) const {
  return (values.array() > negligible).count();
}

Matrix SingularBasis::solve(const Matrix& b, double negligible) const {
  const Eigen::Index rank = rank_above(negligible);
  return product(right.leftCols(rank), values.head(rank).cwiseInverse().asDiagonal() *
                                           product(left.leftCols(rank), b, As::adjoint));
}

}  // namespace gridid
