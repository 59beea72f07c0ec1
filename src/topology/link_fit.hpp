#pragma once

#include <vector>

#include "topology/link.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {

/// Fits V_child = A V_parent + Z J, and leaves the link's ends unset. `typical` stands in for Z,
/// over the voltage squared, where no current varies.
[[nodiscard]] Link fit_link(const BusSignals& child, const BusSignals& parent, const Noise& noise,
                            double typical);

/// A plain branch for a current that is not all of the child's, so that only its order is of use.
[[nodiscard]] Link force_link(const BusSignals& child, const BusSignals& parent,
                              const Noise& noise);

/// The median impedance of the links that carry a current, over their voltage squared.
[[nodiscard]] double typical_impedance(const std::vector<BusSignals>& buses, const Forest& forest);

/// Fits a link again to its flow.
void refit(Link& link, const std::vector<BusSignals>& buses, const Noise& noise, double typical);

}  // namespace gridid::topology
