#include "topology/nearest_tree.hpp"

#include <algorithm>
#include <map>
#include <set>

#include "base/constants.hpp"

namespace gridid::topology {
namespace {

/// The varying drop, in per unit. A free ratio would explain much of it, so that is only for a
/// transformer, whose unloaded side must not pass for nearer than the other.
double distance(const BusSignals& bus, const BusSignals& parent) {
  constexpr double kAcrossLevels = 3;
  // Only if no other is left.
  constexpr double kImpossible = 1;
  if (!has_phases_for(parent, bus)) return kImpossible;
  if (!share_level(bus, parent) || !std::ranges::includes(parent.phases, bus.phases))
    return kAcrossLevels * linalg::remainder(bus.voltage, parent.voltage_basis).norm() /
           bus.voltage.norm();
  double squares = 0;
  for (Index p = 0; p < bus.size(); ++p) {
    const auto own = bus.voltage.col(p);
    const auto like =
        parent.voltage.col(std::ranges::find(parent.phases, bus.phases[p]) - parent.phases.begin());
    squares += (own - like.dot(own) / like.squaredNorm() * like).squaredNorm();
  }
  return std::sqrt(squares) / bus.voltage.norm();
}

}  // namespace

std::vector<std::pair<std::size_t, std::size_t>> nearest_neighbours_tree(
    const std::vector<BusSignals>& buses, const Frontier& frontier, const Noise& noise,
    std::size_t root) {
  // A dead end is as near as the bus that it hangs from, which came first and stays the parent.
  constexpr double kClearlyNearer = 0.99;
  std::map<std::size_t, std::pair<double, std::size_t>> outside;
  std::vector<std::set<std::size_t>> near(buses.size());
  for (std::size_t bus = 0; bus < buses.size(); ++bus) {
    if (!frontier.is_left(bus)) continue;
    // An unloaded bus behind a transformer lacks the zero sequence, and so seems near to all.
    const std::vector<std::size_t> others = frontier.left_near(bus, 2 * kUsualBreadth);
    if (bus != root && std::ranges::any_of(others, [&](std::size_t other) {
          return !share_level(buses[bus], buses[other]) &&
                 mirrors(buses[bus], buses[other], noise) && buses[other].volts > buses[bus].volts;
        }))
      continue;
    if (bus != root) outside[bus] = {base::kInfinite, root};
    for (const std::size_t other : others) {
      near[bus].insert(other);
      near[other].insert(bus);
    }
  }
  std::vector<std::pair<std::size_t, std::size_t>> tree;
  const auto offer = [&](std::size_t bus, std::size_t parent) {
    const auto place = outside.find(bus);
    if (place == outside.end()) return;
    const double own = distance(buses[bus], buses[parent]);
    if (own < kClearlyNearer * place->second.first) place->second = {own, parent};
  };
  const auto nearest = [&] {
    return std::ranges::min_element(outside, {}, [](const auto& one) { return one.second.first; });
  };
  for (std::size_t last = root; !outside.empty();) {
    for (const std::size_t bus : near[last]) offer(bus, last);
    // A cluster can fill its own lists.
    if (std::isinf(nearest()->second.first)) {
      for (const auto& [bus, best] : outside) {
        offer(bus, root);
        for (const auto& [inside, parent] : tree) offer(bus, inside);
      }
    }
    const auto next = nearest();
    last = next->first;
    tree.emplace_back(last, next->second.second);
    outside.erase(next);
  }
  return tree;
}

}  // namespace gridid::topology
