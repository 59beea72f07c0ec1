#include "topology/hidden_buses.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>
#include <string>
#include <utility>

#include "base/matrix.hpp"
#include "base/text.hpp"
#include "linalg/products.hpp"
#include "network/branches.hpp"
#include "topology/separability.hpp"

namespace gridid::topology {
namespace {

void mark_inseparable(const std::vector<BusSignals>& buses, Forest& forest) {
  std::vector<Separability::Place> places;
  for (const BusSignals& bus : buses) {
    places.push_back({places.size(), Separability::as_set(bus.phases), {}, !bus.is_inferred});
    for (Index p = 0; p < std::ssize(bus.phases); ++p)
      places.back().injecting[bus.phases[p]] = !bus.current.col(p).isZero(0);
  }
  std::vector<std::size_t> order;
  for (const auto& [edge, from] :
       network::walk_outward(buses.size(), forest.edges(), forest.root).steps) {
    const Link& link = forest.links[edge];
    places[link.child].parent = link.parent;
    places[link.child].mixes_phases = link.windings.mixes_phases();
    order.push_back(link.child);
  }
  const Separability sensors(places, order);
  for (Link& link : forest.links) {
    const std::vector<int>& phases = buses[link.child].phases;
    link.inseparable.resize(std::ssize(phases), std::ssize(phases));
    for (Index i = 0; i < link.inseparable.rows(); ++i) {
      for (Index j = 0; j < link.inseparable.cols(); ++j) {
        link.inseparable(i, j) = !sensors.separates(link.child, phases[i], phases[j]);
      }
    }
  }
}

/// Junctions are found for two buses at a time. If a third hangs from the same
/// one, it gets a second, and the branch between them is zero in all that the sensors separate.
bool is_void(const Link& link, const std::vector<BusSignals>& buses, const Forest& forest,
             const Noise& noise) {
  if (!buses[link.child].is_inferred || link.inseparable.all() || !link.is_line()) return false;
  // A measured bus has a level of its own, so a step from it is a regulator.
  const Matrix step =
      link.ratio - network::phase_selector(buses[link.child].phases, buses[link.parent].phases);
  if (!buses[link.parent].is_inferred && step.cwiseAbs().maxCoeff() > 2e-3) return false;
  double nearby = 0;
  int grounded = 0;
  for (const Link& other : forest.links) {
    if (other.parent != link.child) continue;
    nearby = std::max(nearby, other.ohms);
    if (other.ratio.rowwise().sum().norm() > 0.1 * other.ratio.norm()) ++grounded;
  }
  Matrix shown = link.inseparable.select(0, link.impedance.array());
  // Nor is the zero sequence separated, if delta windings block it in all branches but one.
  if (grounded < 2) shown.array() -= shown.mean();
  const Matrix drop = linalg::product(link.flow, shown);
  const Matrix steady = buses[link.child].voltage_basis.leftCols(1);
  const double chance =
      4 * noise.level / std::sqrt(double(noise.samples)) * buses[link.child].voltage.norm();
  // Capacitors turn about 1% of the entries that were guessed into the others.
  const double share = link.inseparable.any() || grounded < 2 ? 0.015 : 1.5e-3;
  return linalg::remainder(drop, steady).norm() <
         chance + share * nearby * linalg::remainder(link.flow, steady).norm();
}

/// Hangs the children of the link's child from its parent, and leaves that bus without phases.
void dissolve(std::size_t place, std::vector<BusSignals>& buses, Forest& forest) {
  const Link gone = std::move(forest.links[place]);
  forest.links.erase(forest.links.begin() + static_cast<std::ptrdiff_t>(place));
  for (Link& link : forest.links) {
    if (link.parent != gone.child) continue;
    link.impedance += linalg::congruence(link.ratio, gone.impedance);
    link.ratio = linalg::product(link.ratio, gone.ratio);
    link.windings.primary = linalg::product(link.windings.primary, gone.windings.primary);
    link.parent = gone.parent;
  }
  buses[gone.child].phases.clear();
}

/// From the source outward, and without those that were dissolved.
void renumber(std::vector<BusSignals>& buses, std::size_t measured, Forest& forest) {
  std::vector<std::size_t> old(measured);
  std::iota(old.begin(), old.end(), 0);
  for (std::size_t k = buses.size(); k-- > measured;) {
    if (!buses[k].phases.empty()) old.push_back(k);
  }
  std::vector<std::size_t> place(buses.size());
  std::vector<BusSignals> kept;
  for (const std::size_t k : old) {
    place[k] = kept.size();
    kept.push_back(std::move(buses[k]));
  }
  for (Link& link : forest.links) {
    link.child = place[link.child];
    link.parent = place[link.parent];
  }
  forest.root = place[forest.root];
  buses = std::move(kept);
}

/// Buses behind like delta-wye transformers first seem to hang from one, whose secondary is their
/// junction. But they share no impedance in the zero sequence, as they would then. So that
/// transformer becomes a line, and each branch beyond it a transformer.
void move_transformer_outward(Link& shared, std::vector<BusSignals>& buses, Forest& forest) {
  // Of the positive sequence's impedance. A real transformer has about as much in both.
  constexpr double kMostInZero = 0.3;
  BusSignals& junction = buses[shared.child];
  const BusSignals& parent = buses[shared.parent];
  if (!junction.is_inferred || shared.windings.connection != network::Connection::delta_wye ||
      junction.size() != 3 || parent.size() != 3)
    return;
  const Complex zero = shared.impedance.sum() / 3.0;
  const auto is_beyond = [&](const Link& link) { return link.parent == shared.child; };
  if (std::abs(zero) > kMostInZero * std::abs(shared.impedance.trace() - zero) / 2 ||
      std::ranges::any_of(forest.links,
                          [&](const Link& link) { return is_beyond(link) && !link.is_line(); }))
    return;
  const Matrix all_alike = Matrix::Constant(3, 3, 1.0 / 3);
  const Matrix ratio = shared.ratio - linalg::product(shared.ratio, all_alike);
  for (Link& link : forest.links) {
    if (!is_beyond(link)) continue;
    link.ratio = linalg::product(link.ratio, ratio);
    link.windings = {shared.windings.connection,
                     linalg::product(link.windings.primary, shared.windings.primary),
                     link.windings.secondary};
  }
  const Matrix back = linalg::least_squares(ratio, Matrix::Identity(3, 3), 0.1 * ratio.norm());
  const double level = std::pow(parent.volts / junction.volts, 2);
  junction.set_voltage(linalg::product(junction.voltage, back.transpose()) +
                       linalg::product(parent.voltage, all_alike));
  shared.impedance = linalg::congruence(back, shared.impedance);
  shared.impedance += shared.impedance.trace() / 2.0 * all_alike;
  shared.flow = linalg::product(shared.flow, ratio);
  shared.ohms *= level;
  shared.resolution *= level;
  shared.windings = network::line_between(parent.phases, junction.phases, junction.phases);
  shared.ratio = shared.windings.primary;
  shared.mixing = 0;
}

/// A link from a junction at which no other has any of its phases.
void forbid_idle_taps(const std::vector<BusSignals>& buses, Forest& forest) {
  for (Link& link : forest.links) {
    const auto shares_phase = [&](const Link& other) {
      return &other != &link && other.parent == link.parent &&
             !linalg::product(link.windings.primary, other.windings.primary.transpose()).isZero(0);
    };
    link.may_tap =
        !buses[link.parent].is_inferred || std::ranges::any_of(forest.links, shares_phase);
  }
}

/// A junction took the level of one child, which may lie behind a regulator. Its phase takes the
/// one that most of its neighbours have, or else its parent's.
void level(std::size_t place, Index p, std::vector<BusSignals>& buses, Forest& forest) {
  BusSignals& bus = buses[place];
  // What a link does to the usual voltage, in one of its units.
  const auto rise = [&](const Link& link, Index unit) {
    const Matrix& voltage = buses[link.parent].voltage;
    return linalg::product(voltage, link.ratio.row(unit).transpose()).norm() /
           linalg::product(voltage, link.windings.primary.row(unit).transpose()).norm();
  };
  const auto row_of = [&](const Link& link) {
    Index unit = 0;
    link.windings.primary.col(p).real().maxCoeff(&unit);
    return unit;
  };
  std::vector<double> factors;
  for (const Link& link : forest.links) {
    if (!link.is_line()) continue;
    if (link.child == place) factors.insert(factors.begin(), 1 / rise(link, p));
    if (link.parent != place || link.windings.primary.col(p).isZero(0)) continue;
    factors.insert(factors.end(), link.may_tap ? 1 : 2, rise(link, row_of(link)));
  }
  if (factors.empty()) return;
  const double factor = *std::ranges::max_element(factors, {}, [&](double one) {
    return std::ranges::count_if(factors,
                                 [&](double other) { return std::abs(other - one) < 5e-3; });
  });
  bus.voltage.col(p) *= factor;
  for (Link& link : forest.links) {
    if (link.parent == place) link.ratio.col(p) /= factor;
    if (link.child != place) continue;
    link.ratio.row(p) *= factor;
    link.flow.col(p) /= factor;
    link.impedance.row(p) *= factor;
    link.impedance.col(p) *= factor;
  }
}

void name_junctions(std::vector<BusSignals>& buses, std::vector<Node>& nodes) {
  std::set<std::string> taken;
  for (const Node& node : nodes) taken.insert(base::ascii_lowercase(node.bus));
  int number = 0;
  for (BusSignals& bus : buses) {
    if (!bus.is_inferred) continue;
    while (bus.name.empty() || taken.contains(bus.name))
      bus.name = "inferred_" + std::to_string(++number);
    for (const int phase : bus.phases) {
      bus.nodes.push_back(std::ssize(nodes));
      nodes.push_back({bus.name, phase});
    }
  }
}

}  // namespace

void settle_junctions(std::vector<BusSignals>& buses, const Noise& noise, Forest& forest,
                      std::vector<Node>& nodes) {
  const std::size_t measured = std::ranges::count(buses, false, &BusSignals::is_inferred);
  mark_inseparable(buses, forest);
  for (std::size_t k = 0; k < forest.links.size();) {
    if (is_void(forest.links[k], buses, forest, noise)) {
      dissolve(k, buses, forest);
      mark_inseparable(buses, forest);
    } else {
      ++k;
    }
  }
  for (const auto& [edge, from] :
       network::walk_outward(buses.size(), forest.edges(), forest.root).steps)
    move_transformer_outward(forest.links[edge], buses, forest);
  mark_inseparable(buses, forest);
  renumber(buses, measured, forest);
  forbid_idle_taps(buses, forest);
  for (std::size_t k = measured; k < buses.size(); ++k) {
    for (Index p = 0; p < buses[k].size(); ++p) level(k, p, buses, forest);
  }
  name_junctions(buses, nodes);
}

}  // namespace gridid::topology
