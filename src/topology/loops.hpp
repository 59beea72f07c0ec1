#pragma once

#include "estimate/problem.hpp"

namespace gridid::topology {

/// Gives a network all the branches that its buses' voltages suggest, and drops those that a fit
/// does not bear out. It leaves them as admittances, and the problem only good for their currents.
///
/// A network with wrong branches has wrong currents everywhere, and a fit that blames the voltages
/// for that goes astray. So each bus first gets a large unmeasured load. The errors are then local,
/// and linear in the admittances. The loads shrink to what is left.
void close_loops(estimate::Problem& problem);

/// Of an admittance: what draws real and reactive power alike, as a line does.
[[nodiscard]] inline double passive_part(Complex siemens) {
  return siemens.real() - siemens.imag();
}

/// Drops those fitted admittances on loops that are weak or not clearly passive, a few at a time.
/// Returns whether there were any.
bool drop_unsupported(network::Network& network);

/// Turns those admittances into impedances.
void restore_impedances(network::Network& network);

}  // namespace gridid::topology
