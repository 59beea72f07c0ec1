#pragma once

#include <vector>

#include "estimate/likelihood.hpp"

namespace gridid::estimate {

/// Puts what the currents fail to balance by down to unmeasured loads, and gives each batch their
/// sizes at the nodes where the voltages show them.
///
/// The impedances around a load are wrong until it is placed, and spread it over its neighbours.
/// With `takes_fewest`, a few unexplained signals get only as many nodes. Returns whether they did.
bool learn_unmeasured_loads(Problem& problem, bool takes_fewest);

/// The mean and the RMS power that a bus draws beyond what is measured.
struct UnmeasuredPower {
  std::size_t bus = 0;
  double watts = 0;
  double volt_amperes = 0;

  /// A load draws power all the time, and a sensor's noise does not.
  [[nodiscard]] bool is_steady() const;
};

/// Of the buses that have such a load or an unknown current, the greatest first.
[[nodiscard]] std::vector<UnmeasuredPower> unmeasured_powers(
    const Problem& problem, const std::vector<Likelihood>& likelihoods);

}  // namespace gridid::estimate
