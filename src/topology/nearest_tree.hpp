#pragma once

#include <cstddef>
#include <utility>
#include <vector>

#include "topology/frontier.hpp"

namespace gridid::topology {

/// A tree over the buses that are left, from their voltages alone: outward from the root, each time
/// the bus whose voltage one in the tree explains best (Prim's method). It has each bus with its
/// parent, in that order. In a meshed grid, nearly all of these are branches.
[[nodiscard]] std::vector<std::pair<std::size_t, std::size_t>> nearest_neighbours_tree(
    const std::vector<BusSignals>& buses, const Frontier& frontier, const Noise& noise,
    std::size_t root);

}  // namespace gridid::topology
