#pragma once

#include <Eigen/Core>

namespace gridid::linalg {

/// L L^T of a real positive definite matrix, of which only the lower triangle is read.
class Cholesky {
 public:
  explicit Cholesky(Eigen::MatrixXd a);
  /// Of the leading `size` rows and columns alone.
  Cholesky(Eigen::MatrixXd a, Eigen::Index size);

  /// If not, nothing else means anything.
  [[nodiscard]] bool is_positive() const { return is_positive_; }
  /// L^-1 b
  [[nodiscard]] Eigen::MatrixXd forward(Eigen::MatrixXd b) const;
  [[nodiscard]] Eigen::VectorXd solve(Eigen::VectorXd b) const;
  [[nodiscard]] Eigen::MatrixXd inverse() const;
  [[nodiscard]] double half_log_determinant() const;
  [[nodiscard]] Eigen::MatrixXd lower() const;

  /// The Schur complement of the rows beyond `size`.
  [[nodiscard]] Eigen::MatrixXd rest() const;
  /// The right-hand side that goes with `rest`, from that of the whole.
  [[nodiscard]] Eigen::VectorXd rest_of(const Eigen::VectorXd& b) const;

 private:
  void eliminate();

  Eigen::MatrixXd a_;
  int size_;
  bool is_positive_ = true;
};

}  // namespace gridid::linalg
