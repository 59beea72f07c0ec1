#pragma once

#include <Eigen/Core>

namespace gridid {

/// The R of A = Q R, for an A that arrives in blocks of rows. Memory is that of R.
///
/// Each call runs on the calling thread alone, so that its rounding is reproducible. To use several
/// cores, fill several of these and merge them.
class StreamingQr {
 public:
  explicit StreamingQr(Eigen::Index columns) : columns_(columns) {}

  void append(Eigen::MatrixXcd rows);
  /// Appends all the rows that `other` has seen.
  void merge(StreamingQr other);

  /// Upper triangular, with min(rows appended, columns) rows.
  [[nodiscard]] Eigen::MatrixXcd factor() const;

 private:
  Eigen::Index columns_;
  /// The rows as they came, until there are as many as columns; from then on the square R.
  Eigen::MatrixXcd held_;
  bool reduced_ = false;
};

}  // namespace gridid
