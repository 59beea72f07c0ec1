#pragma once

#include <cstddef>
#include <vector>

#include "solvers/subspace.hpp"

namespace gridid {

/// A fitted branch: an ideal ratio T and then a series impedance Z, so that
/// V_child = T V_parent + Z J, where J flows from the child into the branch.
struct Link {
  std::size_t child = 0;
  std::size_t parent = 0;
  std::vector<int> phases;  ///< of the child: the rows of T and Z
  Matrix ratio;             ///< one column for each phase of the parent
  Matrix impedance;
  std::vector<Matrix> impedance_errors;  ///< independent, each of one standard deviation
  double uninformed_error = 0;           ///< a standard error above this owes nothing to the data
  bool drop_shows = true;  ///< whether the current's drop stands out from the noise at all
};

/// Links, and the admittance to ground that is left at each bus.
struct Network {
  std::vector<Link> links;
  std::vector<Matrix> shunts;
  double noise = 0;  ///< of one voltage channel, in per unit
};

}  // namespace gridid
