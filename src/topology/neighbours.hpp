#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "network/windings.hpp"
#include "recording/buses.hpp"
#include "topology/relation.hpp"

// Which buses could a bus be joined to?

namespace gridid::topology {

/// Misfits are divided by this, or the quietest bus would be everyone's parent.
[[nodiscard]] double joint_noisiness(const BusSignals& a, const BusSignals& b);

[[nodiscard]] Relation relate(const BusSignals& child, const BusSignals& parent);

/// Whether a line or a usual transformer could feed all of the child's phases from that bus.
[[nodiscard]] bool has_phases_for(const BusSignals& parent, const BusSignals& child);

/// Whether `other` carries no current and only mirrors the bus's voltage: a dead end off it.
[[nodiscard]] bool mirrors(const BusSignals& other, const BusSignals& bus, const Noise& noise);

/// Another bus, and how well it explains one's voltage.
struct Match {
  std::size_t bus = 0;
  Relation relation;
};

/// The candidate that the bus would hang from if it were a leaf.
[[nodiscard]] std::optional<Match> choose_parent(const std::vector<BusSignals>& buses,
                                                 std::size_t child,
                                                 const std::vector<std::size_t>& candidates,
                                                 const Noise& noise);

}  // namespace gridid::topology
