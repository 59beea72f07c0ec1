#include "linalg/products.hpp"

#include <algorithm>
#include <complex>

#include "linalg/blas.hpp"
#include "linalg/tiles.hpp"

namespace gridid::linalg {
namespace {

constexpr std::complex<double> kOne = 1;
constexpr std::complex<double> kZero = 0;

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
  // With a phase or two for each factor, a loop is done before the BLAS has got ready.
  if (a_as == As::is && b_as == As::is && a.size() * columns <= 27) return a.lazyProduct(b);
  Matrix result(rows, columns);
  if (columns == 1 && b_as != As::adjoint) {
    // The routine for matrices would first copy all of a.
    const SerialBlas serial;
    // OpenBLAS 0.3.21 reads one entry past the end of the vector.
    Eigen::VectorXcd padded(inner + 1);
    padded << b.reshaped(), 0;
    cblas_zgemv(CblasColMajor, blas_flag(a_as), static_cast<int>(a.rows()),
                static_cast<int>(a.cols()), &kOne, a.data(), static_cast<int>(a.rows()),
                padded.data(), 1, &kZero, result.data(), 1);
    return result;
  }
  const auto multiply = [&](int first, int count) {
    cblas_zgemm(CblasColMajor, blas_flag(a_as), blas_flag(b_as), rows, count, inner, &kOne,
                a.data(), static_cast<int>(a.rows()), b_as == As::is ? &b(0, first) : &b(first, 0),
                static_cast<int>(b.rows()), &kZero, &result(0, first), rows);
  };
  in_tiles(columns, 1.0 * rows * inner * columns, std::cref(multiply));
  return result;
}

void add_multiple(Eigen::Ref<Eigen::VectorXcd> sum, Complex factor,
                  const Eigen::Ref<const Eigen::VectorXcd>& a) {
  cblas_zaxpy(static_cast<int>(a.size()), &factor, a.data(), 1, sum.data(), 1);
}

Matrix gram(const Matrix& a) {
  Matrix result = Matrix::Zero(a.cols(), a.cols());
  if (a.size() == 0) return result;
  const auto rows = static_cast<int>(a.rows());
  const auto columns = static_cast<int>(a.cols());
  in_tiles(columns, 0.5 * rows * columns * columns, [&](int first, int count) {
    const int below = first + count;
    cblas_zherk(CblasColMajor, CblasLower, CblasConjTrans, count, rows, 1, &a(0, first), rows, 0,
                &result(first, first), columns);
    if (below == columns) return;
    cblas_zgemm(CblasColMajor, CblasConjTrans, CblasNoTrans, columns - below, count, rows, &kOne,
                &a(0, below), rows, &a(0, first), rows, &kZero, &result(below, first), columns);
  });
  result.triangularView<Eigen::StrictlyUpper>() = result.adjoint();
  return result;
}

Matrix congruence(const Matrix& q, const Matrix& y) {
  const Matrix half = product(q, y);
  const auto size = static_cast<int>(q.rows());
  Matrix result = Matrix::Zero(size, size);
  if (half.size() == 0) return result;
  // The lower triangle alone, in a few strips.
  const int strip = std::max(16, size / 6);
  const SerialBlas serial;
  for (int at = 0; at < size; at += strip) {
    cblas_zgemm(CblasColMajor, CblasNoTrans, CblasTrans, size - at, std::min(strip, size - at),
                static_cast<int>(q.cols()), &kOne, half.row(at).data(), size, q.row(at).data(),
                size, &kOne, &result(at, at), size);
  }
  result.triangularView<Eigen::StrictlyUpper>() = result.transpose();
  return result;
}

Matrix symmetric_part(const Matrix& a) { return 0.5 * (a + a.transpose()); }

double real_dot(const Matrix& a, const Matrix& b) {
  return a.conjugate().cwiseProduct(b).sum().real();
}

}  // namespace gridid::linalg
