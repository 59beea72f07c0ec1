#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "identify/buses.hpp"
#include "identify/relation.hpp"

// Which buses could a bus be joined to?

namespace gridid {

/// For each bus, all others: first those whose voltage says most about its own.
using Ranking = std::vector<std::vector<std::size_t>>;
[[nodiscard]] Ranking rank_neighbours(const std::vector<Bus>& buses, int threads);

[[nodiscard]] Relation relate(const Bus& child, const Bus& parent);

/// Whether `other` carries no current and only mirrors the bus's voltage: a dead end off it.
[[nodiscard]] bool mirrors(const Bus& other, const Bus& bus, const Noise& noise);

struct ParentChoice {
  std::size_t parent = 0;
  Relation relation;
};

/// The candidate that the bus would hang from if it were a leaf.
[[nodiscard]] std::optional<ParentChoice> choose_parent(const std::vector<Bus>& buses,
                                                        std::size_t child,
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
