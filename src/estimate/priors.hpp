#pragma once

#include <vector>

#include "estimate/likelihood.hpp"

namespace gridid::estimate {

/// Finds the directions in which each element's current varies. In the others it holds only noise
/// or charging, which would pass for evidence that an impedance is known.
void find_idle_directions(Problem& problem, const std::vector<Likelihood>& likelihoods,
                          double dispersion);

/// Takes the order of each impedance from its present value, or from the least that would show.
void rescale_priors(Problem& problem, const std::vector<Likelihood>& likelihoods,
                    double dispersion);

/// What is left of a current, one column a phase, beyond what shunts could draw at this voltage.
/// Behind a delta winding the zero-sequence voltage is the current's own drop, and no shunt's.
[[nodiscard]] Matrix beyond_shunts(const Matrix& current, const Matrix& voltage);

/// An element's current in all batches, one column a unit, less what only follows the voltage.
[[nodiscard]] Matrix varying_flow(const network::Network& network,
                                  const std::vector<Likelihood>& likelihoods, std::size_t element);

/// The noise of one drop across an element, in volts.
[[nodiscard]] double drop_noise(const Problem& problem, const network::Element& element);

}  // namespace gridid::estimate
