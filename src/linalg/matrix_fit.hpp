#pragma once

#include <Eigen/Core>
#include <complex>
#include <cstddef>
#include <functional>
#include <vector>

#include "linalg/subspace.hpp"

namespace gridid::linalg {

/// Which entries of a matrix a fit may move. A pattern is those whose prior is not 0.
enum class Freedom { none, real_pattern, pattern, real, symmetric, any };

/// A small complex matrix with a Gaussian prior on each free real number.
struct UnknownMatrix {
  Matrix prior;
  double spread = 1;  ///< the prior's standard deviation
  Freedom freedom = Freedom::none;
};

/// A residual, and its derivative when one matrix moves in a given direction.
struct MatrixProblem {
  std::vector<UnknownMatrix> unknowns;
  std::function<Matrix(const std::vector<Matrix>& values)> residual;
  std::function<Matrix(const std::vector<Matrix>& values, std::size_t which, const Matrix& move)>
      derivative;
  double deviation = 1;  ///< of each real number of the residual
};

struct MatrixFit {
  std::vector<Matrix> values;
  /// Independent unit errors: errors[which][k] is what the k-th does to that matrix.
  std::vector<std::vector<Matrix>> errors;
  double misfit = 0;  ///< norm of the residual
};

/// Minimises |residual / deviation|^2 + sum |(value - prior) / spread|^2 by Gauss-Newton, from
/// `start` or else from the priors. The priors decide only what the residual leaves open.
[[nodiscard]] MatrixFit fit_matrices(const MatrixProblem& problem, std::vector<Matrix> start = {});

/// Standard errors of the real and of the imaginary parts, as the two parts of one matrix.
[[nodiscard]] Matrix standard_errors(const std::vector<Matrix>& errors);

}  // namespace gridid::linalg
