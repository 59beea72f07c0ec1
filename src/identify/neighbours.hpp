#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "identify/buses.hpp"
#include "identify/relation.hpp"

// Which buses could a bus be joined to?

namespace gridid {

/// Misfits are divided by this, or the quietest bus would be everyone's parent.
[[nodiscard]] double joint_noisiness(const Bus& a, const Bus& b);

[[nodiscard]] Relation relate(const Bus& child, const Bus& parent);

/// Whether `other` carries no current and only mirrors the bus's voltage: a dead end off it.
[[nodiscard]] bool mirrors(const Bus& other, const Bus& bus, const Noise& noise);

/// Another bus, and how well it explains one's voltage.
struct Match {
  std::size_t bus = 0;
  Relation relation;
};

/// The candidate that the bus would hang from if it were a leaf.
[[nodiscard]] std::optional<Match> choose_parent(const std::vector<Bus>& buses, std::size_t child,
                                                 const std::vector<std::size_t>& candidates,
                                                 const Noise& noise);

struct NeighbourChoice {
  std::vector<std::size_t> buses;
  bool has_rival = false;  ///< another set fits as well
};

/// The fewest candidates that, with the bus's current, explain its voltage. Empty if none do.
[[nodiscard]] NeighbourChoice choose_neighbours(const std::vector<Bus>& buses, std::size_t bus,
                                                const std::vector<std::size_t>& candidates,
                                                const Noise& noise, double tolerance);

}  // namespace gridid
