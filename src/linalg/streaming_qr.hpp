#pragma once

#include <Eigen/Core>
#include <utility>

namespace gridid::linalg {

/// The R of A = Q R, for an A that arrives in blocks of rows. Memory is that of R.
///
/// Each call runs on the calling thread alone, so that its rounding is reproducible. To use several
/// cores, fill several of these and merge them.
class StreamingQr {
 public:
  explicit StreamingQr(Eigen::Index columns) : held_(0, columns) {}

  void append(Eigen::MatrixXcd rows);
  /// Appends all the rows that `other` has seen.
  void merge(StreamingQr other);

  /// R, or the rows as they came while they are fewer than the columns: R would be no smaller.
  [[nodiscard]] const Eigen::MatrixXcd& factor() const& { return held_; }
  [[nodiscard]] Eigen::MatrixXcd factor() && { return std::move(held_); }

 private:
  /// The rows as they came, until there are as many as columns; from then on the square R.
  Eigen::MatrixXcd held_;
  bool reduced_ = false;
};

}  // namespace gridid::linalg
