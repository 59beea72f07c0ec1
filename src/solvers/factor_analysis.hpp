#pragma once

#include "solvers/subspace.hpp"

namespace gridid {

/// Columns as a few common factors plus noise of their own.
struct Factors {
  Matrix basis;           ///< orthonormal columns that span the factors
  Eigen::VectorXd noise;  ///< the norm that each column's noise has over one sample
};

/// `a` is the R factor of `samples` samples. No noise is taken to be below `least`.
[[nodiscard]] Factors find_factors(const Matrix& a, double samples, double least);

}  // namespace gridid
