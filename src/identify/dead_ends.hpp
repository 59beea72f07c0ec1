#pragma once

#include <vector>

#include "identify/buses.hpp"
#include "identify/link.hpp"
#include "identify/neighbours.hpp"
#include "identify/ranking.hpp"

namespace gridid {

/// Joins the buses that are not `known`, which carry no current, to those whose voltage they
/// mirror. Throws BadFitError for one that mirrors none.
void attach_dead_ends(const std::vector<Bus>& buses, const Ranking& ranking, const Noise& noise,
                      std::vector<bool> known, Network& network);

}  // namespace gridid
