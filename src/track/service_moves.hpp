#pragma once

#include <cstddef>
#include <map>
#include <vector>

#include "track/wiring_plan.hpp"

namespace gridid::track {

/// The bus behind the nearest transformer that feeds `bus` from `head`, or else `head`.
[[nodiscard]] std::size_t transformer_of(const WiringPlan& plan, std::size_t bus, std::size_t head);

/// Buses that were found to share a service transformer, and the phase at the head that feeds them.
struct ServiceGroup {
  std::vector<std::size_t> buses;
  int phase = 0;
};

/// Gives each group the transformer on which the plan has most of it, or else the nearest without a
/// meter. Returns the buses whose service lines must then move, each with its new nodes.
[[nodiscard]] std::map<std::size_t, NodeList> service_moves(
    const WiringPlan& plan, std::size_t head, const std::vector<ServiceGroup>& groups);

}  // namespace gridid::track
