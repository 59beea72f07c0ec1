#include "topology/dead_ends.hpp"

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>

#include "base/constants.hpp"
#include "topology/link_fit.hpp"

namespace gridid::topology {
namespace {

constexpr std::size_t kCandidates = 40;
/// Charging and a sensor's own noise leave so many times the usual misfit along a dead end.
constexpr double kFaintDrop = 30;
constexpr double kAfterAllMirrors = 3;

/// How far a bus is, and that bus.
using Host = std::pair<double, std::size_t>;

Host as_host(const std::vector<BusSignals>& buses, std::size_t bus, std::size_t host) {
  const double gap = recording::voltage_gap(buses[bus], buses[host]);
  // Under noise, one phase can pass for the cause of three.
  if (!has_phases_for(buses[host], buses[bus])) return {kAfterAllMirrors - 0.5, host};
  // Across a transformer the gap means nothing, but an unloaded stub is there to feed something.
  if (gap > 0.2) return {buses[host].carries_current() ? 2 : 1, host};
  return {gap, host};
}

Host find_host(const std::vector<BusSignals>& buses, std::size_t bus, const Ranking& ranking,
               const Noise& noise, const std::vector<bool>& known, std::size_t candidates) {
  std::vector<std::pair<std::size_t, double>> misfits;
  double best = base::kInfinite;
  for (const std::size_t other :
       ranking.nearest(bus, candidates, [&](std::size_t k) { return known[k]; })) {
    misfits.emplace_back(other, relate(buses[bus], buses[other]).misfit);
    best = std::min(best, misfits.back().second);
  }
  Host nearest{base::kInfinite, buses.size()};
  if (!noise.covers(best / kFaintDrop)) {
    // A current that was handed on past it flows through it. The search will find where.
    for (const auto& [host, misfit] : misfits) {
      const auto [gap, same] = as_host(buses, bus, host);
      nearest = std::min(nearest, {kAfterAllMirrors + gap + misfit, same});
    }
    return nearest;
  }
  for (const auto& [host, misfit] : misfits) {
    if (noise.ties(misfit, best)) nearest = std::min(nearest, as_host(buses, bus, host));
  }
  return nearest;
}

}  // namespace

void attach_dead_ends(const std::vector<BusSignals>& buses, const Ranking& ranking,
                      const Noise& noise, std::vector<bool> known, Forest& forest) {
  std::vector<Host> hosts(buses.size());
  std::vector<std::size_t> left;
  for (std::size_t bus = 0; bus < buses.size(); ++bus) {
    if (known[bus]) continue;
    left.push_back(bus);
    hosts[bus] = find_host(buses, bus, ranking, noise, known, ranking.is_large() ? 8 : kCandidates);
  }
  const bool is_meshed = std::ranges::any_of(forest.links, &Link::is_forced);
  const double typical = typical_impedance(buses, forest);
  // The nearest one each time, so that a chain keeps its order.
  while (!left.empty()) {
    const auto nearest = [&] {
      return *std::ranges::min_element(left, {}, [&](std::size_t k) { return hosts[k]; });
    };
    if (hosts[nearest()].first >= kAfterAllMirrors)
      hosts[nearest()] = find_host(buses, nearest(), ranking, noise, known, kCandidates);
    const std::size_t bus = nearest();
    const std::size_t host = hosts[bus].second;
    Link link = fit_link(buses[bus], buses[host], noise, typical);
    link.is_forced = is_meshed && hosts[bus].first >= kAfterAllMirrors;
    link.child = bus;
    link.parent = host;
    forest.links.push_back(std::move(link));
    known[bus] = true;
    std::erase(left, bus);
    for (const std::size_t other : ranking.listing(bus)) {
      if (known[other]) continue;
      if (!mirrors(buses[other], buses[bus], noise)) {
        const double gap = as_host(buses, other, bus).first;
        hosts[other] = std::min(hosts[other], {kAfterAllMirrors + gap, bus});
      } else {
        hosts[other] = std::min(hosts[other], as_host(buses, other, bus));
      }
    }
  }
}

}  // namespace gridid::topology
