#include "linalg/cholesky.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "linalg/blas.hpp"
#include "linalg/tiles.hpp"

namespace gridid::linalg {

Cholesky::Cholesky(Eigen::MatrixXd a) : a_(std::move(a)), size_(static_cast<int>(a_.rows())) {
  eliminate();
}

Cholesky::Cholesky(Eigen::MatrixXd a, Eigen::Index size)
    : a_(std::move(a)), size_(static_cast<int>(size)) {
  eliminate();
}

void Cholesky::eliminate() {
  constexpr int kPanel = 192;
  const SerialBlas serial;
  const auto n = static_cast<int>(a_.rows());
  for (int k = 0; k < size_; k += kPanel) {
    const int width = std::min(kPanel, size_ - k);
    is_positive_ = LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'L', width, &a_(k, k), n) == 0 &&
                   std::isfinite(a_(k + width - 1, k + width - 1));
    const int next = k + width;
    const int rest = n - next;
    if (!is_positive_ || rest == 0) return;
    in_tiles(rest, 0.1 * rest * width * width, [&](int first, int count) {
      cblas_dtrsm(CblasColMajor, CblasRight, CblasLower, CblasTrans, CblasNonUnit, count, width, 1,
                  &a_(k, k), n, &a_(next + first, k), n);
    });
    in_tiles(rest, 0.1 * rest * rest * width, [&](int first, int count) {
      const int row = next + first;
      cblas_dgemm(CblasColMajor, CblasNoTrans, CblasTrans, n - row, count, width, -1, &a_(row, k),
                  n, &a_(row, k), n, 1, &a_(row, row), n);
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

Eigen::MatrixXd Cholesky::rest() const {
  const Eigen::Index rest = a_.rows() - size_;
  return a_.bottomRightCorner(rest, rest).selfadjointView<Eigen::Lower>();
}

Eigen::VectorXd Cholesky::rest_of(const Eigen::VectorXd& b) const {
  const Eigen::Index rest = a_.rows() - size_;
  const Eigen::VectorXd leading = forward(b.head(size_));
  return b.tail(rest) - a_.bottomLeftCorner(rest, size_) * leading;
}

}  // namespace gridid::linalg
