#include "topology/neighbours.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <utility>

#include "linalg/products.hpp"

namespace gridid::topology {
namespace {

/// Of a bus and a dead end off it, whether `a` is the bus. Their voltages say little, so physics
/// decides: a dead end has no more phases, and its charging current makes it lag.
bool is_host(const BusSignals& a, const BusSignals& b, const BusSignals& child) {
  // A current through a transformer would show its drop, so the lower side is an idle secondary.
  // Only a substation's can be too stiff for that.
  const BusSignals& higher = a.volts > b.volts ? a : b;
  if (!recording::share_level(a, b) && higher.watts() <= 0)
    return a.carries_current() == b.carries_current() ? &a == &higher : a.carries_current();
  // If such a one or a regulator lies between them, the child is on the side of its own level.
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

/// Whether the child's current causes a passive drop from `b` to `a`. Empty if it shows none.
std::optional<bool> drops_towards(const BusSignals& a, const BusSignals& b, const BusSignals& child,
                                  const Noise& noise) {
  Matrix seen_by_child = a.voltage * network::phase_selector(a.phases, child.phases);
  if (recording::voltage_gap(child, a) > 0.2 || !std::ranges::includes(a.phases, child.phases)) {
    const std::vector<Matrix> r = linalg::triangular_blocks(
        {linalg::side_by_side({a.voltage, child.current * (a.volts / child.current.norm())}),
         child.voltage});
    const Matrix fitted = linalg::least_squares(r[0], r[1], 1e-10 * a.volts);
    seen_by_child = a.voltage * fitted.topRows(a.size());
  }
  const Relation between = relate(seen_by_child, b.voltage_basis, child.current, child.volts);
  if (noise.covers(between.drop) || between.misfit > 0.9 * between.drop) return std::nullopt;
  return between.ohms.real() + between.ohms.imag() > 0;
}

/// Every bus of an unloaded chain explains the child, and the nearest is at the end of the drops.
/// One whose unbalance shows the current hides any drop from it, so both ways are tried.
bool is_nearer(const BusSignals& a, const BusSignals& b, const BusSignals& child,
               const Noise& noise) {
  if (const std::optional<bool> forward = drops_towards(a, b, child, noise)) return *forward;
  if (const std::optional<bool> back = drops_towards(b, a, child, noise)) return !*back;
  return is_host(a, b, child);
}

/// A bus with fewer loads than phases shows its own drop in their unbalance, from which a free
/// ratio can make its parent's voltage. A dead end follows one winding, and next to none of that.
bool follows_windings(const BusSignals& other, const BusSignals& bus, const Noise& noise) {
  constexpr double kByShunts = 0.1;
  const auto left = [](const Matrix& voltage, const Matrix& along) {
    return linalg::remainder(voltage, along.normalized()).norm() / voltage.norm();
  };
  const Matrix windings =
      linalg::product(bus.voltage, network::possible_windings(bus.size()).transpose());
  const double unbalance = left(bus.voltage, bus.voltage.col(0));
  return std::ranges::all_of(other.voltage.colwise(), [&](const auto& voltage) {
    return std::ranges::any_of(windings.colwise(), [&](const auto& winding) {
      return noise.covers((left(voltage, winding) - kByShunts * unbalance) / 2);
    });
  });
}

}  // namespace

bool has_phases_for(const BusSignals& parent, const BusSignals& child) {
  if (recording::share_level(parent, child))
    return std::ranges::includes(parent.phases, child.phases);
  // One phase feeds both legs of a service, and two an open delta.
  return parent.size() + 1 >= child.size();
}

double joint_noisiness(const BusSignals& a, const BusSignals& b) {
  return std::hypot(a.noisiness, b.noisiness) / std::numbers::sqrt2;
}

Relation relate(const BusSignals& child, const BusSignals& parent) {
  return relate(child.voltage, parent.voltage_basis, child.causes(),
                child.volts * joint_noisiness(child, parent));
}

bool mirrors(const BusSignals& other, const BusSignals& bus, const Noise& noise) {
  if (other.carries_current()) return false;
  const double per_unit =
      other.volts * std::sqrt(static_cast<double>(other.size())) * joint_noisiness(other, bus);
  if (!noise.covers(linalg::remainder(other.voltage, bus.voltage_basis).norm() / per_unit))
    return false;
  const bool may_be_parent = bus.carries_current() && bus.size() > 1 &&
                             (other.volts > bus.volts || recording::share_level(other, bus));
  return !may_be_parent || follows_windings(other, bus, noise);
}

std::optional<Match> choose_parent(const std::vector<BusSignals>& buses, std::size_t child,
                                   const std::vector<std::size_t>& candidates, const Noise& noise) {
  std::vector<Match> choices;
  double best = std::numeric_limits<double>::infinity();
  for (const std::size_t parent : candidates) {
    choices.push_back({parent, relate(buses[child], buses[parent])});
    best = std::min(best, choices.back().relation.misfit);
  }
  std::erase_if(choices, [&](const Match& one) { return !noise.ties(one.relation.misfit, best); });
  const auto pass_over = [&](const auto& is_unlikely) {
    if (!std::ranges::all_of(choices, is_unlikely)) std::erase_if(choices, is_unlikely);
  };
  pass_over([&](const Match& one) { return !has_phases_for(buses[one.bus], buses[child]); });
  // A dead end off the child mirrors it, as finely as rounding lets a parent explain it. So
  // can a parent with more phases, whose unbalance shows the current.
  pass_over([&](const Match& one) {
    return noise.is_rounding() && !buses[one.bus].carries_current() &&
           buses[one.bus].size() <= buses[child].size() &&
           2 * one.relation.misfit > one.relation.drop;
  });
  pass_over([&](const Match& one) { return noise.runs_backward(one.relation); });
  std::optional<Match> chosen;
  for (const Match& choice : choices) {
    if (!chosen || is_nearer(buses[choice.bus], buses[chosen->bus], buses[child], noise)) {
      chosen = choice;
    }
  }
  return chosen;
}

}  // namespace gridid::topology
