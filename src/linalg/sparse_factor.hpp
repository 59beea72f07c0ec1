#pragma once

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <complex>
#include <vector>

#include "base/matrix.hpp"

namespace gridid::linalg {

/// The lower triangular L of G = L Q, for a sparse G of full row rank. So L L^H = G G^H, but that
/// product, whose condition would pass 1e18, is never formed. Multifrontal, by Givens rotations.
class SparseFactor {
 public:
  explicit SparseFactor(const SparseMatrix& g);

  /// x = L^-1 x in all but the `last` rows. From those, only what the others predict is taken.
  void solve(Eigen::MatrixXcd& x, Eigen::Index last = 0) const;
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
