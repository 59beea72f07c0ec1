#pragma once

#include <vector>

#include "recording/buses.hpp"
#include "topology/link.hpp"
#include "topology/neighbours.hpp"
#include "topology/ranking.hpp"

namespace gridid::topology {

/// Joins the buses that are not `known`, which carry no current, to those whose voltage they
/// mirror, or failing that to the nearest.
void attach_dead_ends(const std::vector<BusSignals>& buses, const Ranking& ranking,
                      const Noise& noise, std::vector<bool> known, Forest& forest);

}  // namespace gridid::topology
