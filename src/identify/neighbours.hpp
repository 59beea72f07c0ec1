#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "identify/buses.hpp"
#include "identify/relation.hpp"

// Which buses could a bus be joined to?

namespace gridid {

/// For each bus, all others: first those whose voltage says most about its own.
[[nodiscard]] std::vector<std::vector<std::size_t>> rank_neighbours(const std::vector<Bus>& buses);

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

/// The fewest candidates that, with the bus's current, explain its voltage. Empty if none do.
[[nodiscard]] std::vector<std::size_t> choose_neighbours(const std::vector<Bus>& buses,
                                                         std::size_t bus,
                                                         const std::vector<std::size_t>& candidates,
                                                         const Noise& noise, double tolerance);

}  // namespace gridid
