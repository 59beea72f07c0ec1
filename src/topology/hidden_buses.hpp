#pragma once

#include <cstddef>
#include <vector>

#include "gridid/node.hpp"
#include "topology/link.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {

/// Makes the junctions that peeling inferred physical: joins those that are one bus, and gives each
/// the voltage level that leaves the fewest regulators. Names them, appends their `nodes`, and
/// marks the impedances that the sensors cannot separate.
void settle_junctions(std::vector<BusSignals>& buses, const Noise& noise, Forest& forest,
                      std::vector<Node>& nodes);

}  // namespace gridid::topology
