#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "gridid/model.hpp"
#include "network/elements.hpp"
#include "network/network.hpp"

namespace gridid::track {

/// A radial model taken apart, so that its elements can be connected elsewhere.
class WiringPlan {
 public:
  /// Its `source_bus` must be set. Throws InputError if it has a loop.
  explicit WiringPlan(Model model);

  [[nodiscard]] const std::vector<network::BusNodes>& buses() const { return parts_.buses; }
  [[nodiscard]] const std::vector<Node>& nodes() const { return model_.nodes; }

  /// The element that feeds a bus, if any does.
  [[nodiscard]] const network::SeriesElement* feeder_of(std::size_t bus) const;
  [[nodiscard]] BranchKind kind_of_feeder(std::size_t bus) const { return kinds_[feeders_[bus]]; }
  /// The bus itself, and on up to the source.
  [[nodiscard]] std::vector<std::size_t> path_from(std::size_t bus) const;
  /// Each before all that it feeds.
  [[nodiscard]] std::vector<std::size_t> buses_from(std::size_t top) const;

  /// For each node, the phase at `head` that it follows most, or 0.
  [[nodiscard]] std::vector<int> supplying_phases(std::size_t head) const;

  /// Hangs the bus's element from these nodes, which are of one bus. Buses of one phase beyond it
  /// take that of the new node.
  void reconnect(std::size_t bus, const NodeList& from_nodes);
  void scale_impedance(std::size_t bus, double factor);

  /// With the same buses, and for each that is fed, the element of the same place as `feeder_of`.
  [[nodiscard]] network::Network network() const;
  [[nodiscard]] std::size_t place_of_feeder(std::size_t bus) const { return feeders_[bus]; }

  /// With its branches in the order of those elements.
  [[nodiscard]] Model model() const;

 private:
  Model model_;
  network::Elements parts_;
  std::vector<std::size_t> feeders_;  ///< of each bus; past the end if it has none
  std::vector<BranchKind> kinds_;
};

}  // namespace gridid::track
