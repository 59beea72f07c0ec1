#include "linalg/subspace.hpp"

#include <algorithm>
#include <complex>
#include <limits>
#include <utility>

#include "linalg/blas.hpp"
#include "linalg/products.hpp"
#include "linalg/singular_basis.hpp"
#include "linalg/tiles.hpp"

namespace gridid::linalg {

namespace {

/// With fewer columns, a blocked routine spends its time on packing them.
constexpr Index kWorthPanels = 32;

Complex dot(int size, const Complex* a, const Complex* b) {
  Complex sum;
  cblas_zdotc_sub(size, a, 1, b, 1, &sum);
  return sum;
}

double dot(int size, const double* a, const double* b) { return cblas_ddot(size, a, 1, b, 1); }

void add_scaled(int size, Complex factor, const Complex* a, Complex* sum) {
  cblas_zaxpy(size, &factor, a, 1, sum, 1);
}

void add_scaled(int size, double factor, const double* a, double* sum) {
  cblas_daxpy(size, factor, a, 1, sum, 1);
}

/// Householder's reflections, one at a time, as `triangularised` but for what lies below.
template <class Dense>
void reflect_singly(Dense& a, int steps) {
  for (int k = 0; k < steps; ++k) {
    const auto rows = static_cast<int>(a.rows()) - k;
    auto* own = &a(k, k);
    const double length = std::sqrt(std::real(dot(rows, own, own)));
    if (length == 0) continue;
    // I + v v^H / (pivot v_0), for v = x - pivot e_0, takes x to a real pivot.
    const double pivot = -std::copysign(length, std::real(*own));
    *own -= pivot;
    const auto scale = 1.0 / (pivot * *own);
    for (Index j = k + 1; j < a.cols(); ++j)
      add_scaled(rows, scale * dot(rows, own, &a(k, j)), own, &a(k, j));
    *own = pivot;
  }
}

void reflect_in_panels(Matrix& a, int steps) {
  const auto m = static_cast<lapack_int>(a.rows());
  const auto n = static_cast<lapack_int>(a.cols());
  const lapack_int panel = std::min(kPanelWidth, steps);
  Matrix reflectors(panel, panel);
  Matrix work(panel, n);
  for (lapack_int k = 0; k < steps; k += panel) {
    const lapack_int width = std::min(panel, steps - k);
    check_lapack(LAPACKE_zgeqrt_work(LAPACK_COL_MAJOR, m - k, width, width, &a(k, k), m,
                                     reflectors.data(), panel, work.data()));
    const lapack_int rest = n - k - width;
    if (rest == 0) break;
    in_tiles(rest, 2.0 * (m - k) * width * rest, [&](int first, int count) {
      LAPACKE_zlarfb_work(LAPACK_COL_MAJOR, 'L', 'C', 'F', 'C', m - k, count, width, &a(k, k), m,
                          reflectors.data(), panel, &a(k, k + width + first), m, &work(0, first),
                          count);
    });
  }
}

}  // namespace

Matrix side_by_side(const std::vector<Matrix>& blocks) {
  Eigen::Index columns = 0;
  for (const Matrix& block : blocks) columns += block.cols();
  Matrix joined(blocks.front().rows(), columns);
  Eigen::Index at = 0;
  for (const Matrix& block : blocks) {
    joined.middleCols(at, block.cols()) = block;
    at += block.cols();
  }
  return joined;
}

Matrix stacked(const Matrix& upper, const Matrix& lower) {
  return (Matrix(upper.rows() + lower.rows(), upper.cols()) << upper, lower).finished();
}

Matrix real_over_imaginary(const Matrix& a) {
  return stacked(a.real().cast<Complex>(), a.imag().cast<Complex>());
}

Matrix with_quadratures(const Matrix& a) { return side_by_side({a, Complex(0, 1) * a}); }

Matrix real_and_imaginary(const Matrix& a) {
  return side_by_side({a.real().cast<Complex>(), a.imag().cast<Complex>()});
}

Matrix triangularised(Matrix a, Eigen::Index columns) {
  const auto steps = static_cast<int>(std::min(a.rows(), columns));
  const SerialBlas serial;
  if (a.cols() < kWorthPanels) {
    reflect_singly(a, steps);
  } else {
    reflect_in_panels(a, steps);
  }
  for (int k = 0; k < steps; ++k) a.col(k).tail(a.rows() - k - 1).setZero();
  return a;
}

Matrix triangular_factor(Matrix a) {
  const Eigen::Index columns = a.cols();
  a = triangularised(std::move(a), columns);
  if (a.rows() > columns) return a.topRows(columns);
  return a;
}

Eigen::MatrixXd real_triangular_factor(Eigen::MatrixXd a) {
  const auto m = static_cast<lapack_int>(a.rows());
  const auto n = static_cast<lapack_int>(a.cols());
  const lapack_int rows = std::min(m, n);
  const SerialBlas serial;
  if (rows < 2 * kWorthPanels) {
    reflect_singly(a, rows);
  } else {
    Eigen::MatrixXd reflectors(kPanelWidth, rows);
    Eigen::MatrixXd work(kPanelWidth, n);
    check_lapack(LAPACKE_dgeqrt_work(LAPACK_COL_MAJOR, m, n, kPanelWidth, a.data(), m,
                                     reflectors.data(), kPanelWidth, work.data()));
  }
  return a.topRows(rows).triangularView<Eigen::Upper>();
}

Matrix factor_by_real_combinations(const Matrix& a) {
  if (a.size() == 0) return a;
  Eigen::MatrixXd parts(a.rows(), 2 * a.cols());
  parts << a.real(), a.imag();
  parts = real_triangular_factor(std::move(parts));
  const Index rows = parts.rows();
  Matrix few(rows, a.cols());
  few.real() = parts.topLeftCorner(rows, a.cols());
  few.imag() = parts.topRightCorner(rows, a.cols());
  return few;
}

std::vector<Matrix> triangular_blocks(std::vector<Matrix> blocks) {
  const Matrix r = triangular_factor(side_by_side(blocks));
  Eigen::Index at = 0;
  for (Matrix& block : blocks) {
    block = r.middleCols(at, block.cols());
    at += block.cols();
  }
  return blocks;
}

Matrix orthonormal_basis(const Matrix& a, double negligible) {
  if (a.size() == 0) return Matrix::Zero(a.rows(), 0);
  Matrix factored = a;
  const auto rows = static_cast<lapack_int>(a.rows());
  const auto columns = static_cast<lapack_int>(a.cols());
  std::vector<lapack_int> pivots(a.cols(), 0);
  Matrix reflectors(columns, 1);
  LAPACKE_zgeqp3(LAPACK_COL_MAJOR, rows, columns, factored.data(), rows, pivots.data(),
                 reflectors.data());
  lapack_int rank = 0;
  while (rank < std::min(rows, columns) && std::abs(factored(rank, rank)) > negligible) ++rank;
  LAPACKE_zungqr(LAPACK_COL_MAJOR, rows, rank, rank, factored.data(), rows, reflectors.data());
  return factored.leftCols(rank);
}

std::vector<Eigen::Index> pivot_order(Matrix a) {
  const auto rows = static_cast<lapack_int>(a.rows());
  std::vector<lapack_int> pivots(a.cols(), 0);
  Matrix reflectors(a.cols(), 1);
  check_lapack(LAPACKE_zgeqp3(LAPACK_COL_MAJOR, rows, static_cast<lapack_int>(a.cols()), a.data(),
                              rows, pivots.data(), reflectors.data()));
  std::vector<Eigen::Index> order(pivots.begin(), pivots.end());
  for (Eigen::Index& column : order) --column;  // LAPACK counts from 1
  return order;
}

Matrix remainder(const Matrix& a, const Matrix& basis) {
  Matrix rest = a;
  const auto rows = static_cast<int>(a.rows());
  constexpr Eigen::Index kWorthBlocking = 64;
  // The first pass leaves rounding errors as large as a small remainder; the second removes them.
  for (int pass = 0; pass < 2; ++pass) {
    if (a.cols() * basis.cols() > kWorthBlocking) {
      rest -= product(basis, product(basis, rest, As::adjoint));
      continue;
    }
    for (Eigen::Index k = 0; k < rest.cols(); ++k) {
      for (Eigen::Index b = 0; b < basis.cols(); ++b) {
        std::complex<double> share;
        cblas_zdotc_sub(rows, basis.col(b).data(), 1, rest.col(k).data(), 1, &share);
        share = -share;
        cblas_zaxpy(rows, &share, basis.col(b).data(), 1, rest.col(k).data(), 1);
      }
    }
  }
  return rest;
}

Matrix least_squares(const Matrix& a, const Matrix& b, double negligible) {
  const double scale = a.norm();
  if (!(scale > negligible)) return Matrix::Zero(a.cols(), b.cols());
  const SingularBasis svd(a);
  return svd.solve(b, svd.values(0) * negligible / scale);
}

Matrix inverse(Matrix a) {
  // Gauss and Jordan's elimination, which at these sizes is done before a library has got ready.
  Matrix result = Matrix::Identity(a.rows(), a.rows());
  for (Index k = 0; k < a.rows(); ++k) {
    Index pivot = k;
    for (Index i = k + 1; i < a.rows(); ++i) {
      if (std::norm(a(i, k)) > std::norm(a(pivot, k))) pivot = i;
    }
    const Complex scale = 1.0 / a(pivot, k);
    for (Matrix* side : {&result, &a}) {
      side->row(k).swap(side->row(pivot));
      side->row(k) *= scale;
    }
    for (Index i = 0; i < a.rows(); ++i) {
      if (i == k) continue;
      const Complex factor = a(i, k);
      for (Matrix* side : {&result, &a}) side->row(i) -= factor * side->row(k);
    }
  }
  return result;
}

Matrix pseudo_inverse(const Matrix& a) {
  return least_squares(a, Matrix::Identity(a.rows(), a.rows()),
                       4 * std::numeric_limits<double>::epsilon() * a.norm());
}

}  // namespace gridid::linalg
