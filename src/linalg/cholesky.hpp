#pragma once

#include <Eigen/Core>
#include <vector>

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

  /// A block on the diagonal of the Schur complement of the rows beyond `size`, which count from 0.
  [[nodiscard]] Eigen::MatrixXd rest_block(Eigen::Index first, Eigen::Index count) const;
  /// Whole columns of that.
  [[nodiscard]] Eigen::MatrixXd rest_columns(Eigen::Index first, Eigen::Index count) const;
  /// The right-hand side that goes with it, from that of the whole.
  [[nodiscard]] Eigen::VectorXd rest_of(const Eigen::VectorXd& b) const;
  /// Takes in these rows of the rest, which must ascend, and gives up the others.
  void extend(const std::vector<Eigen::Index>& rows);

 private:
  void eliminate(int from);

  Eigen::MatrixXd a_;  ///< L, below it what the rest shares with it, and the rest as it was
  int size_;
  int rows_ = static_cast<int>(a_.rows());  ///< that are in use
  bool is_positive_ = true;
};

}  // namespace gridid::linalg
