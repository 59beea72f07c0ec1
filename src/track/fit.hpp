#pragma once

#include <Eigen/Core>
#include <limits>
#include <vector>

#include "track/hypotheses.hpp"
#include "track/local_problem.hpp"

namespace gridid::track {

/// Hypotheses that are fitted together.
struct Fit {
  std::vector<Hypothesis> hypotheses;
  double misfit = 0;  ///< the whitened squares of the rows that were fitted
  double terms = 0;   ///< how many they are
  /// Minus the logarithm of the posterior probability, with the parameters integrated out.
  double cost = std::numeric_limits<double>::infinity();
  /// Times its transpose, the covariance of the parameters that are not held.
  Eigen::MatrixXd errors{};
  double work = 0;        ///< roughly, the multiplications that it took
  bool full_rank = true;  ///< whether the data, not the prior, decides every essential parameter
};

/// Maximum a posteriori with noise in both V and I, by Gauss-Newton. Only the currents at `nodes`
/// must balance. The noise is taken to be `sharpness` times smaller than the problem says.
[[nodiscard]] Fit fit(const LocalProblem& local, std::vector<Hypothesis> hypotheses,
                      const NodeList& nodes, double sharpness = 1);

}  // namespace gridid::track
