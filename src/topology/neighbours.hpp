#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "recording/buses.hpp"
#include "topology/relation.hpp"

// Which buses could a bus be joined to?

namespace gridid::topology {

/// Misfits are divided by this, or the quietest bus would be everyone's parent.
[[nodiscard]] double joint_noisiness(const recording::Bus& a, const recording::Bus& b);

[[nodiscard]] Relation relate(const recording::Bus& child, const recording::Bus& parent);

/// Whether `other` carries no current and only mirrors the bus's voltage: a dead end off it.
[[nodiscard]] bool mirrors(const recording::Bus& other, const recording::Bus& bus,
                           const Noise& noise);

/// Another bus, and how well it explains one's voltage.
struct Match {
  std::size_t bus = 0;
  Relation relation;
};

/// The candidate that the bus would hang from if it were a leaf.
[[nodiscard]] std::optional<Match> choose_parent(const std::vector<recording::Bus>& buses,
                                                 std::size_t child,
                                                 const std::vector<std::size_t>& candidates,
                                                 const Noise& noise);

struct NeighbourChoice {
  std::vector<std::size_t> buses;
  bool has_rival = false;  ///< another set fits as well
};

/// The fewest candidates that, with the bus's current, explain its voltage. Empty if none do.
[[nodiscard]] NeighbourChoice choose_neighbours(const std::vector<recording::Bus>& buses,
                                                std::size_t bus,
                                                const std::vector<std::size_t>& candidates,
                                                const Noise& noise, double tolerance);

}  // namespace gridid::topology
