#include "linalg/cholesky.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "linalg/blas.hpp"
#include "linalg/real_products.hpp"
#include "linalg/tiles.hpp"

namespace gridid::linalg {

Cholesky::Cholesky(Eigen::MatrixXd a) : a_(std::move(a)), size_(static_cast<int>(a_.rows())) {
  eliminate(0);
}

Cholesky::Cholesky(Eigen::MatrixXd a, Eigen::Index size)
    : a_(std::move(a)), size_(static_cast<int>(size)) {
  eliminate(0);
}

void Cholesky::eliminate(int from) {
  constexpr int kPanel = 192;
  const SerialBlas serial;
  const auto n = static_cast<int>(a_.rows());
  for (int k = from; k < size_; k += kPanel) {
    const int width = std::min(kPanel, size_ - k);
    is_positive_ = LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'L', width, &a_(k, k), n) == 0 &&
                   std::isfinite(a_(k + width - 1, k + width - 1));
    const int next = k + width;
    const int rest = rows_ - next;
    if (!is_positive_ || rest == 0) return;
    in_tiles(rest, 0.1 * rest * width * width, [&](int first, int count) {
      cblas_dtrsm(CblasColMajor, CblasRight, CblasLower, CblasTrans, CblasNonUnit, count, width, 1,
                  &a_(k, k), n, &a_(next + first, k), n);
    });
    if (next == size_) return;
    in_tiles(size_ - next, 0.1 * rest * rest * width, [&](int first, int count) {
      const int row = next + first;
      cblas_dgemm(CblasColMajor, CblasNoTrans, CblasTrans, rows_ - row, count, width, -1,
                  &a_(row, k), n, &a_(row, k), n, 1, &a_(row, row), n);
    });
  }
}

Eigen::MatrixXd Cholesky::forward(Eigen::MatrixXd b) const {
  if (b.size() == 0) return b;
  cblas_dtrsm(CblasColMajor, CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, size_,
              static_cast<int>(b.cols()), 1, a_.data(), static_cast<int>(a_.rows()), b.data(),
              size_);
  return b;
}

Eigen::VectorXd Cholesky::solve(Eigen::VectorXd b) const {
  if (size_ == 0) return b;
  for (const CBLAS_TRANSPOSE form : {CblasNoTrans, CblasTrans}) {
    cblas_dtrsv(CblasColMajor, CblasLower, form, CblasNonUnit, size_, a_.data(),
                static_cast<int>(a_.rows()), b.data(), 1);
  }
  return b;
}

Eigen::MatrixXd Cholesky::inverse() const {
  Eigen::MatrixXd all = Eigen::MatrixXd::Identity(size_, size_);
  // The lower triangle, in strips, each of which needs only the factor's corner below it.
  in_tiles(size_, 0.1 * size_ * size_ * size_, [&](int first, int count) {
    for (const CBLAS_TRANSPOSE form : {CblasNoTrans, CblasTrans}) {
      cblas_dtrsm(CblasColMajor, CblasLeft, CblasLower, form, CblasNonUnit, size_ - first, count, 1,
                  &a_(first, first), static_cast<int>(a_.rows()), &all(first, first), size_);
    }
  });
  return all.selfadjointView<Eigen::Lower>();
}

double Cholesky::half_log_determinant() const {
  return a_.diagonal().head(size_).array().log().sum();
}

Eigen::MatrixXd Cholesky::lower() const {
  return a_.topLeftCorner(size_, size_).triangularView<Eigen::Lower>();
}

Eigen::MatrixXd Cholesky::rest_block(Eigen::Index first, Eigen::Index count) const {
  const Eigen::Index row = size_ + first;
  return Eigen::MatrixXd(a_.block(row, row, count, count).selfadjointView<Eigen::Lower>()) -
         real_gram(a_.block(row, 0, count, size_), As::transpose);
}

Eigen::MatrixXd Cholesky::rest_columns(Eigen::Index first, Eigen::Index count) const {
  const auto shared = a_.block(size_, 0, rows_ - size_, size_);
  Eigen::MatrixXd columns =
      -real_product(shared, shared.middleRows(first, count), As::is, As::transpose);
  for (Eigen::Index j = 0; j < count; ++j) {
    for (Eigen::Index i = 0; i < columns.rows(); ++i)
      columns(i, j) += a_(size_ + std::max(i, first + j), size_ + std::min(i, first + j));
  }
  return columns;
}

Eigen::VectorXd Cholesky::rest_of(const Eigen::VectorXd& b) const {
  return b.tail(rows_ - size_) -
         real_product(a_.block(size_, 0, rows_ - size_, size_), forward(b.head(size_)));
}

void Cholesky::extend(const std::vector<Eigen::Index>& rows) {
  const int from = size_;
  const auto count = static_cast<int>(rows.size());
  // Entries only move up and to the left, so none is overwritten before it is read.
  for (int j = 0; j < from + count; ++j) {
    const Eigen::Index column = j < from ? j : from + rows[j - from];
    for (int i = std::max(j - from, 0); i < count; ++i)
      a_(from + i, j) = a_(from + rows[i], column);
  }
  a_.block(from, from, count, count) = rest_block(0, count);
  size_ = rows_ = from + count;
  if (is_positive_) eliminate(from);
}

}  // namespace gridid::linalg
