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
void settle_junctions(std::vector<recording::Bus>& buses, const Noise& noise, Network& network,
                      std::vector<Node>& nodes);

/// The bus itself, or one that was peeled into it.
[[nodiscard]] std::size_t nearest_measured(std::size_t bus,
                                           const std::vector<recording::Bus>& buses,
                                           const Network& network);

/// Whether the current that is left at the bus causes a drop on the way from the source: a link
/// there fits far worse without it.
[[nodiscard]] bool shows_in_drops(std::size_t bus, const std::vector<recording::Bus>& buses,
                                  const Network& network, const Noise& noise);

}  // namespace gridid::topology
