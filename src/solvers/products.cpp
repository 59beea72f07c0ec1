#include "solvers/products.hpp"

#include <complex>

#include "solvers/blas.hpp"

namespace gridid {
namespace {

CBLAS_TRANSPOSE blas_flag(As as) {
  if (as == As::is) return CblasNoTrans;
  return as == As::transpose ? CblasTrans : CblasConjTrans;
}

}  // namespace

Matrix product(const Matrix& a, const Matrix& b, As a_as, As b_as) {
  const auto rows = static_cast<int>(a_as == As::is ? a.rows() : a.cols());
  const auto inner = static_cast<int>(a_as == As::is ? a.cols() : a.rows());
  const auto columns = static_cast<int>(b_as == As::is ? b.cols() : b.rows());
  if (rows == 0 || inner == 0 || columns == 0) return Matrix::Zero(rows, columns);
  Matrix result(rows, columns);
  const std::complex<double> one = 1;
  const std::complex<double> zero = 0;
  const SerialBlas serial;
  cblas_zgemm(CblasColMajor, blas_flag(a_as), blas_flag(b_as), rows, columns, inner, &one, a.data(),
              static_cast<int>(a.rows()), b.data(), static_cast<int>(b.rows()), &zero,
              result.data(), rows);
  return result;
}

Matrix congruence(const Matrix& q, const Matrix& y) {
  return symmetric_part(product(product(q, y), q, As::is, As::transpose));
}

Matrix symmetric_part(const Matrix& a) { return 0.5 * (a + a.transpose()); }

double real_dot(const Matrix& a, const Matrix& b) {
  return a.conjugate().cwiseProduct(b).sum().real();
}

}  // namespace gridid
