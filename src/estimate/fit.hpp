#pragma once

#include <vector>

#include "estimate/likelihood.hpp"
#include "estimate/parameters.hpp"
#include "gridid/identify.hpp"

namespace gridid::estimate {

struct FitOptions {
  Freedom freedom = Freedom::usual;
  Progress progress{};
  int most_rounds = 20;  ///< a bound on the work; each takes the curvature anew
  /// Whether the network may yet be changed. Then all that is more than noise is its own error, and
  /// otherwise up to twice the noise may be that of sensors whose noise was measured too low.
  bool is_trial = false;
};

struct Fit {
  /// The misfit over what noise alone would leave: 1 if the network explains the recording.
  double dispersion = 1;
  double excess = 0;  ///< the misfit that noise cannot account for
  /// For each bus, that part of its voltage's misfit.
  Eigen::VectorXd unexplained{};
  bool is_settled = false;
  std::vector<Likelihood> likelihoods{};
};

/// Fits impedances, ratios, shunts, gains and the spreads of their priors at once, for the greatest
/// posterior with noise in every channel. It gives the impedances and the gains their errors.
[[nodiscard]] Fit fit(Problem& problem, const FitOptions& options = {});

/// The same for the gains alone, with the network and their spreads taken as known.
void calibrate(Problem& problem);

}  // namespace gridid::estimate
