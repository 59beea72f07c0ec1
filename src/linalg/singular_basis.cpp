#include "linalg/singular_basis.hpp"

#include <algorithm>
#include <limits>
#include <vector>

#include "base/constants.hpp"
#include "linalg/blas.hpp"
#include "linalg/products.hpp"

namespace gridid::linalg {

SingularBasis::SingularBasis(const Matrix& a)
    : left(a.rows(), 0),
      values(Eigen::VectorXd::Zero(a.cols())),
      right(Matrix::Identity(a.cols(), a.cols())) {
  if (a.size() == 0) return;
  const auto m = static_cast<lapack_int>(a.rows());
  const auto n = static_cast<lapack_int>(a.cols());
  const lapack_int rank = std::min(m, n);
  const lapack_int longer = std::max(m, n);
  // Along a row, OpenBLAS 0.3.21 reads one stride too far, so each array has a spare column.
  Matrix factored = Matrix::Zero(m, n + 1);
  factored.leftCols(n) = a;
  Matrix u = Matrix::Zero(m, rank + 1);
  Matrix vh = Matrix::Zero(n, n + 1);
  const lapack_int size = rank * rank + 2 * kPanelWidth * (rank + longer) + 3 * rank;
  Eigen::VectorXcd work = Eigen::VectorXcd::Zero(size + longer);
  Eigen::VectorXd reals(rank * std::max(5 * rank + 7, 2 * (longer + rank) + 1));
  std::vector<lapack_int> integers(8 * static_cast<std::size_t>(rank));
  const SerialBlas serial;
  if (!a.allFinite() ||
      LAPACKE_zgesdd_work(LAPACK_COL_MAJOR, m < n ? 'A' : 'S', m, n, factored.data(), m,
                          values.data(), u.data(), m, vh.data(), n, work.data(), size, reals.data(),
                          integers.data()) != 0) {
    values.setConstant(base::kNan);
  }
  left = u.leftCols(rank);
  right = vh.leftCols(n).adjoint();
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

}  // namespace gridid::linalg
