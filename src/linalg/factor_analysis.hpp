#pragma once

#include "linalg/subspace.hpp"

namespace gridid::linalg {

/// Columns as a few common factors plus noise of their own.
struct Factors {
  Matrix basis;           ///< orthonormal columns that span the factors, the strongest first
  Eigen::VectorXd noise;  ///< the norm that each column's noise has over one sample
};

struct FactorLimits {
  Eigen::Index most = 0;
  double least_energy = 0;  ///< of a factor over all columns, in variances of their noise
  double least_noise = 0;
};

/// `a` is the R factor of `samples` samples.
[[nodiscard]] Factors find_factors(const Matrix& a, double samples, const FactorLimits& limits);

}  // namespace gridid::linalg
