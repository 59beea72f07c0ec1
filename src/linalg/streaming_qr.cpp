#include "linalg/streaming_qr.hpp"

#include <algorithm>
#include <complex>
#include <utility>

#include "linalg/blas.hpp"
#include "linalg/subspace.hpp"

namespace gridid::linalg {
namespace {

/// Replaces the square `r` by the R of [r; below], and spoils `below`.
void absorb(Eigen::MatrixXcd& r, Eigen::MatrixXcd& below, bool below_is_triangular) {
  const auto m = static_cast<lapack_int>(below.rows());
  const auto n = static_cast<lapack_int>(r.cols());
  const lapack_int panel = std::min(kPanelWidth, n);
  Eigen::MatrixXcd reflectors(panel, n);
  Eigen::MatrixXcd work(panel, n);
  const SerialBlas serial;
  check_lapack(LAPACKE_ztpqrt_work(LAPACK_COL_MAJOR, m, n, below_is_triangular ? m : 0, panel,
                                   r.data(), n, below.data(), m, reflectors.data(), panel,
                                   work.data()));
}

}  // namespace

void StreamingQr::append(Eigen::MatrixXcd rows) {
  if (rows.size() == 0) return;
  if (rows.cols() != held_.cols())
    throw InputError("the samples have another number of channels than those before");
  if (reduced_) {
    absorb(held_, rows, false);
    return;
  }
  held_.conservativeResize(held_.rows() + rows.rows(), held_.cols());
  held_.bottomRows(rows.rows()) = rows;
  reduced_ = held_.rows() >= held_.cols();
  if (reduced_) held_ = triangular_factor(std::move(held_));
}

void StreamingQr::merge(StreamingQr other) {
  if (other.held_.cols() != held_.cols())
    throw InputError("parts with different numbers of channels cannot be merged");
  if (other.reduced_ && !reduced_) std::swap(*this, other);
  if (other.reduced_) {
    absorb(held_, other.held_, true);
  } else {
    append(std::move(other.held_));
  }
}

}  // namespace gridid::linalg
