#pragma once

#include <Eigen/Core>
#include <vector>

#include "base/matrix.hpp"

namespace gridid::linalg {

/// A positive definite matrix whose unknowns form a forest, and in which each meets only its
/// ancestors and descendants. Eliminating the leaves first then fills in nothing.
struct TreeMatrix {
  std::vector<Index> parents;  ///< each before its children; -1 for a root
  /// Each unknown's entries with its chain: its root, and so on down to itself.
  std::vector<Eigen::VectorXd> rows;

  [[nodiscard]] Eigen::VectorXd times(const Eigen::VectorXd& x) const;
};

/// L^T D L
class TreeFactor {
 public:
  explicit TreeFactor(TreeMatrix matrix);

  [[nodiscard]] Eigen::VectorXd solve(Eigen::VectorXd b) const;

  /// b^T A^-1 b, for columns that lie on the chain of the unknown `last`.
  [[nodiscard]] Eigen::MatrixXd covariance(Index last, Eigen::MatrixXd b) const;

  [[nodiscard]] Index length_of_chain(Index last) const { return factor_.rows[last].size(); }

 private:
  /// Calls `visit(ancestor, its place in the chain)`, the nearest first.
  template <class Visit>
  void each_above(Index unknown, const Visit& visit) const;

  TreeMatrix factor_;
};

}  // namespace gridid::linalg
