#pragma once

#include <vector>

#include "recording/buses.hpp"
#include "topology/link.hpp"
#include "topology/neighbours.hpp"
#include "topology/ranking.hpp"

namespace gridid::topology {

/// Joins the buses that are not `known`, which carry no current, to those whose voltage they
/// mirror. Throws BadFitError for one that mirrors none.
void attach_dead_ends(const std::vector<recording::Bus>& buses, const Ranking& ranking,
                      const Noise& noise, std::vector<bool> known, Network& network);

}  // namespace gridid::topology
