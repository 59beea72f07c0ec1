#include "topology/dead_ends.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>

#include "base/constants.hpp"
#include "gridid/error.hpp"
#include "topology/branch_fit.hpp"

namespace gridid::topology {
namespace {

constexpr std::size_t kCandidates = 40;

/// The voltage gap to a bus, and that bus; one past the last bus if there is none.
using Host = std::pair<double, std::size_t>;

Host as_host(const std::vector<recording::Bus>& buses, std::size_t bus, std::size_t host) {
  const double gap = recording::voltage_gap(buses[bus], buses[host]);
  // Across a transformer the gap means nothing, but an unloaded stub is there to feed something.
  if (gap > 0.2) return {buses[host].carries_current() ? 2 : 1, host};
  return {gap, host};
}

Host find_host(const std::vector<recording::Bus>& buses, std::size_t bus, const Ranking& ranking,
               const Noise& noise, const std::vector<bool>& known, std::size_t candidates) {
  std::vector<std::pair<std::size_t, double>> misfits;
  double best = base::kInfinite;
  for (const std::size_t other :
       ranking.nearest(bus, candidates, [&](std::size_t k) { return known[k]; })) {
    misfits.emplace_back(other, relate(buses[bus], buses[other]).misfit);
    best = std::min(best, misfits.back().second);
  }
  Host nearest{base::kInfinite, buses.size()};
  if (best > std::max((noise.is_rounding() ? 2 : 30) * noise.level * noise.scatter(), 1e-8))
    return nearest;
  for (const auto& [host, misfit] : misfits) {
    if (noise.ties(misfit, best)) nearest = std::min(nearest, as_host(buses, bus, host));
  }
  return nearest;
}

[[noreturn]] void refuse(const std::vector<recording::Bus>& buses,
                         const std::vector<std::size_t>& left) {
  throw BadFitError(
      fmt::format("no grid fits it: no current is recorded at {}, yet the voltage there follows no "
                  "other bus; add any missing current columns, or meter a load on that loop",
                  recording::name_buses(buses, left)),
      1);
}

}  // namespace

void attach_dead_ends(const std::vector<recording::Bus>& buses, const Ranking& ranking,
                      const Noise& noise, std::vector<bool> known, Network& network) {
  std::vector<Host> hosts(buses.size());
  std::vector<std::size_t> left;
  for (std::size_t bus = 0; bus < buses.size(); ++bus) {
    if (known[bus]) continue;
    left.push_back(bus);
    hosts[bus] = find_host(buses, bus, ranking, noise, known, ranking.is_large() ? 8 : kCandidates);
  }
  if (network.links.empty()) refuse(buses, left);
  const double typical = typical_impedance(buses, network);
  // The nearest one each time, so that a chain keeps its order.
  while (!left.empty()) {
    const auto nearest = [&] {
      return *std::ranges::min_element(left, {}, [&](std::size_t k) { return hosts[k]; });
    };
    if (hosts[nearest()].second == buses.size()) {
      for (const std::size_t k : left)
        hosts[k] = find_host(buses, k, ranking, noise, known, kCandidates);
    }
    const std::size_t bus = nearest();
    const std::size_t host = hosts[bus].second;
    if (host == buses.size()) refuse(buses, left);
    const double ohms = typical * std::pow(buses[bus].volts, 2);
    Link link = fit_branch(buses[bus], buses[host], noise, ohms).links.front();
    link.child = bus;
    link.parent = host;
    link.confidence.reset();
    network.links.push_back(std::move(link));
    known[bus] = true;
    std::erase(left, bus);
    for (const std::size_t other : ranking.listing(bus)) {
      if (!known[other] && mirrors(buses[other], buses[bus], noise)) {
        hosts[other] = std::min(hosts[other], as_host(buses, other, bus));
      }
    }
  }
}

}  // namespace gridid::topology
