#include "identify/dead_ends.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <string>
#include <utility>

#include "gridid/error.hpp"
#include "identify/branch_fit.hpp"

namespace gridid {
namespace {

constexpr double kInfinite = std::numeric_limits<double>::infinity();

/// The voltage gap to a bus, and that bus; one past the last bus if there is none.
using Host = std::pair<double, std::size_t>;

Host find_host(const std::vector<Bus>& buses, std::size_t bus, const Ranking& neighbours,
               const Noise& noise, const std::vector<bool>& known) {
  constexpr std::size_t kCandidates = 40;
  std::vector<std::pair<std::size_t, double>> misfits;
  double best = kInfinite;
  for (const std::size_t other : neighbours[bus]) {
    if (misfits.size() == kCandidates) break;
    if (!known[other]) continue;
    misfits.emplace_back(other, relate(buses[bus], buses[other]).misfit);
    best = std::min(best, misfits.back().second);
  }
  Host nearest{kInfinite, buses.size()};
  if (best > std::max((noise.is_rounding() ? 2 : 30) * noise.level * noise.scatter(), 1e-8))
    return nearest;
  for (const auto& [host, misfit] : misfits) {
    if (!noise.ties(misfit, best)) continue;
    double gap = voltage_gap(buses[bus], buses[host]);
    // Across a transformer the gap means nothing, but an unloaded stub is there to feed something.
    if (gap > 0.2) gap = buses[host].carries_current() ? 2 : 1;
    nearest = std::min(nearest, {gap, host});
  }
  return nearest;
}

[[noreturn]] void refuse(const std::vector<Bus>& buses, const std::vector<std::size_t>& left) {
  throw BadFitError(
      fmt::format("no grid fits it: no current is recorded at {}, yet the voltage there follows no "
                  "other bus; add any missing current columns, or meter a load on that loop",
                  name_some(buses, left)),
      1);
}

}  // namespace

void attach_dead_ends(const std::vector<Bus>& buses, const Ranking& neighbours, const Noise& noise,
                      std::vector<bool> known, Network& network) {
  std::vector<Host> hosts(buses.size());
  std::vector<std::size_t> left;
  for (std::size_t bus = 0; bus < buses.size(); ++bus) {
    if (known[bus]) continue;
    left.push_back(bus);
    hosts[bus] = find_host(buses, bus, neighbours, noise, known);
  }
  if (network.links.empty()) refuse(buses, left);
  const double typical = typical_impedance(buses, network);
  // The nearest one each time, so that a chain keeps its order.
  while (!left.empty()) {
    const std::size_t bus = *std::min_element(left.begin(), left.end(),
                                              [&](auto a, auto b) { return hosts[a] < hosts[b]; });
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
    for (const std::size_t other : left) {
      if (mirrors(buses[other], buses[bus], noise)) {
        hosts[other] = find_host(buses, other, neighbours, noise, known);
      }
    }
  }
}

}  // namespace gridid
