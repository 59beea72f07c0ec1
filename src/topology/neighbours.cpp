#include "topology/neighbours.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <utility>

namespace gridid::topology {
namespace {

/// Of a bus and a dead end off it, whether `a` is the bus. Their voltages say little, so physics
/// decides: a dead end has no more phases, and its charging current makes it lag.
bool is_host(const recording::Bus& a, const recording::Bus& b, const recording::Bus& child) {
  // If a regulator or a transformer lies between them, the child is on the side of its own level.
  const double further = recording::voltage_gap(child, b) - recording::voltage_gap(child, a);
  if (std::abs(further) > 3e-3 && a.phases == b.phases &&
      std::min(recording::voltage_gap(child, a), recording::voltage_gap(child, b)) < 0.2)
    return further > 0;
  if (a.carries_current() != b.carries_current()) return a.carries_current();
  if (a.size() != b.size()) return a.size() > b.size();
  if (a.phases != b.phases || std::abs(std::log(a.volts / b.volts)) > 5e-3) {
    return std::abs(std::log(a.volts / child.volts)) < std::abs(std::log(b.volts / child.volts));
  }
  return b.voltage.conjugate().cwiseProduct(a.voltage - b.voltage).sum().imag() > 0;
}

/// Every bus of an unloaded chain explains the child. `a` is nearer than `b` if the child's current
/// causes a passive drop from `b` to `a`.
bool is_nearer(const recording::Bus& a, const recording::Bus& b, const recording::Bus& child,
               const Noise& noise) {
  Matrix seen_by_child = a.voltage * recording::phase_selector(a.phases, child.phases);
  if (recording::voltage_gap(child, a) > 0.2 || !std::ranges::includes(a.phases, child.phases)) {
    const std::vector<Matrix> r = linalg::triangular_blocks(
        {linalg::side_by_side({a.voltage, child.current * (a.volts / child.current.norm())}),
         child.voltage});
    const Matrix fitted = linalg::least_squares(r[0], r[1], 1e-10 * a.volts);
    seen_by_child = a.voltage * fitted.topRows(a.size());
  }
  const Relation between = relate(seen_by_child, b.voltage_basis, child.current, child.volts);
  if (noise.covers(between.drop) || between.misfit > 0.9 * between.drop) {
    return is_host(a, b, child);
  }
  return between.ohms.real() + between.ohms.imag() > 0;
}

/// By the varying drop, which a tap does not distort; by the plain gap where only a switch differs.
bool is_closer(const recording::Bus& a, const recording::Bus& b, const recording::Bus& centre) {
  const double to_a = linalg::remainder(centre.voltage, a.voltage_basis).norm();
  const double to_b = linalg::remainder(centre.voltage, b.voltage_basis).norm();
  if (std::abs(to_a - to_b) > 0.01 * to_b) return to_a < to_b;
  return recording::voltage_gap(centre, a) < recording::voltage_gap(centre, b);
}

Relation relate_to_all(const std::vector<recording::Bus>& buses, const recording::Bus& bus,
                       const std::vector<std::size_t>& others) {
  std::vector<Matrix> bases;
  bases.reserve(others.size());
  for (const std::size_t other : others) bases.push_back(buses[other].voltage / buses[other].volts);
  return relate(bus.voltage,
                linalg::orthonormal_basis(linalg::side_by_side(bases), recording::kRounding),
                bus.current, bus.volts);
}

}  // namespace

double joint_noisiness(const recording::Bus& a, const recording::Bus& b) {
  return std::hypot(a.noisiness, b.noisiness) / std::numbers::sqrt2;
}

Relation relate(const recording::Bus& child, const recording::Bus& parent) {
  return relate(child.voltage, parent.voltage_basis, child.causes(),
                child.volts * joint_noisiness(child, parent));
}

bool mirrors(const recording::Bus& other, const recording::Bus& bus, const Noise& noise) {
  if (other.carries_current()) return false;
  const double per_unit =
      other.volts * std::sqrt(static_cast<double>(other.size())) * joint_noisiness(other, bus);
  return noise.covers(linalg::remainder(other.voltage, bus.voltage_basis).norm() / per_unit);
}

std::optional<Match> choose_parent(const std::vector<recording::Bus>& buses, std::size_t child,
                                   const std::vector<std::size_t>& candidates, const Noise& noise) {
  std::vector<Match> choices;
  double best = std::numeric_limits<double>::infinity();
  for (const std::size_t parent : candidates) {
    choices.push_back({parent, relate(buses[child], buses[parent])});
    best = std::min(best, choices.back().relation.misfit);
  }
  std::erase_if(choices, [&](const Match& one) { return !noise.ties(one.relation.misfit, best); });
  const auto is_behind = [&](const Match& one) { return noise.runs_backward(one.relation); };
  if (!std::ranges::all_of(choices, is_behind)) std::erase_if(choices, is_behind);
  std::optional<Match> chosen;
  for (const Match& choice : choices) {
    if (!chosen || is_nearer(buses[choice.bus], buses[chosen->bus], buses[child], noise)) {
      chosen = choice;
    }
  }
  return chosen;
}

NeighbourChoice choose_neighbours(const std::vector<recording::Bus>& buses, std::size_t bus,
                                  const std::vector<std::size_t>& candidates, const Noise& noise,
                                  double tolerance) {
  constexpr std::size_t kMostNeighbours = 6;
  const recording::Bus& centre = buses[bus];
  const auto misfit = [&](const std::vector<std::size_t>& others) {
    const Relation relation = relate_to_all(buses, centre, others);
    // An unloaded neighbour's own balance gives the voltage without the current, and is no use
    // here.
    const bool needs_current = !noise.covers(relation.drop) &&
                               (relation.drop > 1e-9 || relation.drop > 3 * relation.misfit);
    return needs_current ? relation.misfit : std::numeric_limits<double>::infinity();
  };
  const auto holds = [&](const std::vector<std::size_t>& others) {
    const Relation relation = relate_to_all(buses, centre, others);
    return noise.unexplained(relation) <= tolerance &&
           relation.drop > (noise.is_rounding() ? 3 : 1.2) * relation.misfit;
  };
  const auto is_free = [](const std::vector<std::size_t>& taken, std::size_t candidate) {
    return std::find(taken.begin(), taken.end(), candidate) == taken.end();
  };

  std::vector<std::size_t> chosen;
  do {
    const std::size_t most = std::min({kMostNeighbours, candidates.size(), noise.samples / 6});
    if (chosen.size() >= most) return {};
    std::pair<double, std::size_t> best{std::numeric_limits<double>::infinity(), 0};
    for (const std::size_t candidate : candidates) {
      if (!is_free(chosen, candidate)) continue;
      std::vector<std::size_t> trial = chosen;
      trial.push_back(candidate);
      best = std::min(best, {misfit(trial), candidate});
    }
    if (std::isinf(best.first)) return {};
    chosen.push_back(best.second);
  } while (!holds(chosen));

  const double reached = misfit(chosen);
  for (std::size_t k = chosen.size(); k-- > 0 && chosen.size() > 1;) {
    std::vector<std::size_t> trial = chosen;
    std::erase(trial, chosen[k]);
    if (noise.ties(misfit(trial), reached)) chosen = trial;
  }
  // Past an unloaded bus, the next one fits as well: take the nearer.
  bool has_rival = false;
  for (std::size_t k = 0; k < chosen.size(); ++k) {
    for (const std::size_t candidate : candidates) {
      const recording::Bus& rival = buses[candidate];
      const recording::Bus& held = buses[chosen[k]];
      if (!is_free(chosen, candidate)) continue;
      std::vector<std::size_t> trial = chosen;
      trial[k] = candidate;
      if (!noise.ties(misfit(trial), reached)) continue;
      has_rival = true;
      const bool nearer = mirrors(rival, held, noise) || mirrors(held, rival, noise)
                              ? is_host(rival, held, centre)
                              : is_closer(rival, held, centre);
      if (nearer) chosen = trial;
    }
  }
  return {chosen, has_rival};
}

}  // namespace gridid::topology
