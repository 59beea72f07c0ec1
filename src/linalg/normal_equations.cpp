#include "linalg/normal_equations.hpp"

#include "linalg/blas.hpp"
#include "linalg/subspace.hpp"

namespace gridid::linalg {

Matrix solve_normal_equations(const Matrix& gram, const Matrix& b, double ridge) {
  if (b.size() == 0) return b;
  const Eigen::ArrayXd diagonal = gram.diagonal().real();
  const Eigen::VectorXd scales = (diagonal > 0).select(diagonal.rsqrt(), 0.0);
  Matrix scaled = scales.asDiagonal() * gram * scales.asDiagonal();
  scaled.diagonal().setConstant(1 + ridge);
  Matrix factor = scaled;
  Matrix x = scales.asDiagonal() * b;
  const auto n = static_cast<lapack_int>(gram.rows());
  if (LAPACKE_zposv_work(LAPACK_COL_MAJOR, 'L', n, static_cast<lapack_int>(b.cols()), factor.data(),
                         n, x.data(), n) != 0)
    x = least_squares(scaled, x, ridge);
  return scales.asDiagonal() * x;
}

}  // namespace gridid::linalg
