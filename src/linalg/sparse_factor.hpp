#pragma once

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <complex>
#include <vector>

#include "base/matrix.hpp"

namespace gridid::linalg {

/// A matrix that is zero in most rows.
struct SomeRows {
  Index height = 0;
  std::vector<Index> rows;
  Matrix values;  ///< one row for each of those

  [[nodiscard]] Matrix whole() const;
};

/// The lower triangular L of G = L Q, for a sparse G of full row rank. So L L^H = G G^H, but that
/// product, whose condition would pass 1e18, is never formed. Multifrontal, by Givens rotations.
class SparseFactor {
 public:
  explicit SparseFactor(const SparseMatrix& g);

  /// x = L^-1 x in all but the `last` rows. From those, only what the others predict is taken.
  void solve(Eigen::MatrixXcd& x, Eigen::Index last = 0) const;
  /// L^-1 b, whose rows are those on the ways from b's to the root of the elimination tree.
  [[nodiscard]] SomeRows solved(const SomeRows& b) const;
  /// x = L^-H x.
  void solve_adjoint(Eigen::MatrixXcd& x) const;
  /// The bottom right corner of L.
  [[nodiscard]] Eigen::MatrixXcd corner(Eigen::Index size) const;

 private:
  // By columns, each with its real diagonal entry first.
  std::vector<Eigen::Index> starts_{0};
  std::vector<Eigen::Index> rows_;
  std::vector<std::complex<double>> values_;
};

/// An order of the rows of `a` in which the factor of [a, identity] stays sparse.
[[nodiscard]] std::vector<Index> fill_reducing_order(const SparseMatrix& a);

}  // namespace gridid::linalg
