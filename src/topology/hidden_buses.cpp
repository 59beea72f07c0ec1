#include "topology/hidden_buses.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>
#include <string>
#include <utility>

#include "base/matrix.hpp"
#include "base/text.hpp"
#include "network/branches.hpp"
#include "topology/separability.hpp"

namespace gridid::topology {
namespace {

/// A junction's branches take up the capacitors beyond it as slightly complex ratios. The joint fit
/// puts those back where they belong.
void simplify_ratio(Link& link, const recording::Bus& parent) {
  constexpr double kSlight = 0.03;
  const Matrix through = recording::phase_selector(link.phases, parent.phases);
  const Matrix taps = link.ratio.cwiseProduct(through).real();
  const double size = link.ratio.cwiseAbs().maxCoeff();
  if (link.windings < Windings::mixed || link.ratio.imag().norm() > kSlight * size) return;
  link.windings = Windings::mixed;
  const double mixing = (link.ratio - taps).cwiseAbs().maxCoeff();
  if (mixing > kSlight * size || through.sum().real() < double(through.rows())) return;
  link.windings =
      (taps - through).cwiseAbs().maxCoeff() < 0.18 ? Windings::none : Windings::by_phase;
  link.may_mix = mixing > 1e-3 * size;
  link.ratio = taps;
}

void mark_inseparable(const std::vector<recording::Bus>& buses, Network& network) {
  std::vector<Separability::Place> places;
  for (const recording::Bus& bus : buses) {
    places.push_back({places.size(), Separability::as_set(bus.phases), {}, !bus.is_inferred});
    for (Index p = 0; p < std::ssize(bus.phases); ++p)
      places.back().injecting[bus.phases[p]] = !bus.current.col(p).isZero(0);
  }
  const network::OutwardWalk walk =
      network::walk_outward(buses.size(), network.edges(), network.root);
  std::vector<std::size_t> order;
  for (const auto& [edge, from] : walk.steps) {
    const std::size_t to = network.links[edge].other(from);
    if (places[to].parent != to || std::ranges::count(walk.roots, to) > 0) continue;
    places[to].parent = from;
    places[to].mixes_phases = network.links[edge].windings >= Windings::mixed;
    order.push_back(to);
  }
  const Separability sensors(places, order);
  for (Link& link : network.links) {
    if (places[link.child].parent != link.parent) continue;
    link.inseparable.resize(std::ssize(link.phases), std::ssize(link.phases));
    for (Index i = 0; i < link.inseparable.rows(); ++i) {
      for (Index j = 0; j < link.inseparable.cols(); ++j) {
        link.inseparable(i, j) = !sensors.separates(link.child, link.phases[i], link.phases[j]);
      }
    }
  }
}

/// Junctions are found for two buses at a time. If a third hangs from the same
/// one, it gets a second, and the branch between them is zero in all that the sensors separate.
bool is_void(const Link& link, const std::vector<recording::Bus>& buses, const Network& network,
             const Noise& noise) {
  if (!buses[link.child].is_inferred || link.inseparable.all() || link.windings != Windings::none)
    return false;
  // A measured bus has a level of its own, so a step from it is a regulator.
  const Matrix step =
      link.ratio - recording::phase_selector(link.phases, buses[link.parent].phases);
  if (!buses[link.parent].is_inferred && step.cwiseAbs().maxCoeff() > 2e-3) return false;
  // On a loop it has other links to parents.
  if (link.phases != buses[link.child].phases ||
      std::ranges::count(network.links, link.child, &Link::child) > 1)
    return false;
  double nearby = 0;
  int grounded = 0;
  for (const Link& other : network.links) {
    if (other.parent != link.child) continue;
    nearby = std::max(nearby, other.ohms);
    if (other.ratio.rowwise().sum().norm() > 0.1 * other.ratio.norm()) ++grounded;
  }
  Matrix shown = link.inseparable.select(0, link.impedance.array());
  // Nor is the zero sequence separated, if delta windings block it in all branches but one.
  if (grounded < 2) shown.array() -= shown.mean();
  const Matrix drop = link.flow * shown;
  const Matrix steady = buses[link.child].voltage_basis.leftCols(1);
  const double chance =
      4 * noise.level / std::sqrt(double(noise.samples)) * buses[link.child].voltage.norm();
  // Capacitors turn about 1% of the entries that were guessed into the others.
  const double share = link.inseparable.any() || grounded < 2 ? 0.015 : 1.5e-3;
  return linalg::remainder(drop, steady).norm() <
         chance + share * nearby * linalg::remainder(link.flow, steady).norm();
}

/// Hangs the children of the link's child from its parent, and leaves that bus without phases.
void dissolve(std::size_t place, std::vector<recording::Bus>& buses, Network& network) {
  const Link gone = std::move(network.links[place]);
  network.links.erase(network.links.begin() + static_cast<std::ptrdiff_t>(place));
  for (Link& link : network.links) {
    if (link.parent != gone.child) continue;
    link.impedance += link.ratio * gone.impedance * link.ratio.transpose();
    link.ratio = link.ratio * gone.ratio;
    link.parent = gone.parent;
  }
  buses[gone.child].phases.clear();
}

/// From the source outward, and without those that were dissolved.
void renumber(std::vector<recording::Bus>& buses, std::size_t measured, Network& network) {
  std::vector<std::size_t> old(measured);
  std::iota(old.begin(), old.end(), 0);
  for (std::size_t k = buses.size(); k-- > measured;) {
    if (!buses[k].phases.empty()) old.push_back(k);
  }
  std::vector<std::size_t> place(buses.size());
  std::vector<recording::Bus> kept;
  std::vector<Matrix> shunts;
  for (const std::size_t k : old) {
    place[k] = kept.size();
    kept.push_back(std::move(buses[k]));
    shunts.push_back(std::move(network.shunts[k]));
  }
  for (Link& link : network.links) {
    link.child = place[link.child];
    link.parent = place[link.parent];
  }
  network.root = place[network.root];
  network.shunts = std::move(shunts);
  buses = std::move(kept);
}

/// A link from a junction at which no other has any of its phases.
void forbid_idle_taps(const std::vector<recording::Bus>& buses, Network& network) {
  for (Link& link : network.links) {
    const auto shares_phase = [&](const Link& other) {
      return &other != &link && other.parent == link.parent &&
             !(link.ratio * other.ratio.transpose()).isZero(0);
    };
    link.may_tap =
        !buses[link.parent].is_inferred || std::ranges::any_of(network.links, shares_phase);
  }
}

/// A junction took the level of one child, which may lie behind a regulator. Its phase takes the
/// one that most of its neighbours have, or else its parent's.
void level(std::size_t place, Index p, std::vector<recording::Bus>& buses, Network& network) {
  recording::Bus& bus = buses[place];
  std::vector<double> factors;
  for (const Link& link : network.links) {
    if (link.child == place && link.phases != bus.phases) return;
    if (link.windings != Windings::none) continue;
    if (link.child == place) factors.insert(factors.begin(), 1 / std::abs(link.ratio.row(p).sum()));
    if (link.parent != place || link.ratio.col(p).isZero(0)) continue;
    factors.insert(factors.end(), link.may_tap ? 1 : 2, std::abs(link.ratio.col(p).sum()));
  }
  if (factors.empty()) return;
  const double factor = *std::ranges::max_element(factors, {}, [&](double one) {
    return std::ranges::count_if(factors,
                                 [&](double other) { return std::abs(other - one) < 5e-3; });
  });
  bus.voltage.col(p) *= factor;
  for (Link& link : network.links) {
    if (link.parent == place) link.ratio.col(p) /= factor;
    if (link.child != place) continue;
    link.ratio.row(p) *= factor;
    link.impedance.row(p) *= factor;
    link.impedance.col(p) *= factor;
  }
}

void name_junctions(std::vector<recording::Bus>& buses, std::vector<Node>& nodes) {
  std::set<std::string> taken;
  for (const Node& node : nodes) taken.insert(base::ascii_lowercase(node.bus));
  int number = 0;
  for (recording::Bus& bus : buses) {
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

void settle_junctions(std::vector<recording::Bus>& buses, const Noise& noise, Network& network,
                      std::vector<Node>& nodes) {
  const std::size_t measured = std::ranges::count(buses, false, &recording::Bus::is_inferred);
  for (Link& link : network.links) simplify_ratio(link, buses[link.parent]);
  mark_inseparable(buses, network);
  for (std::size_t k = 0; k < network.links.size();) {
    if (is_void(network.links[k], buses, network, noise)) {
      dissolve(k, buses, network);
      mark_inseparable(buses, network);
    } else {
      ++k;
    }
  }
  renumber(buses, measured, network);
  forbid_idle_taps(buses, network);
  for (std::size_t k = measured; k < buses.size(); ++k) {
    for (Index p = 0; p < buses[k].size(); ++p) level(k, p, buses, network);
  }
  name_junctions(buses, nodes);
  // One branch stands for several, with shunts between them, only so well.
  constexpr double kFinestFit = 5e-6;
  for (recording::Bus& bus : buses) bus.least_noise = std::max(bus.least_noise, kFinestFit);
}

std::size_t nearest_measured(std::size_t bus, const std::vector<recording::Bus>& buses,
                             const Network& network) {
  while (buses[bus].is_inferred) bus = std::ranges::find(network.links, bus, &Link::parent)->child;
  return bus;
}

bool shows_in_drops(std::size_t bus, const std::vector<recording::Bus>& buses,
                    const Network& network, const Noise& noise) {
  Matrix left = buses[bus].current;
  for (std::size_t near = bus;;) {
    const Link* feeding = nullptr;
    const auto watts = [&](const Link& link) {
      const recording::Bus& child = buses[link.child];
      return link.flow.conjugate()
          .cwiseProduct(child.voltage * recording::phase_selector(child.phases, link.phases))
          .sum()
          .real();
    };
    for (const Link& link : network.links) {
      if (link.parent == near && watts(link) > (feeding != nullptr ? watts(*feeding) : 0))
        feeding = &link;
    }
    // Nothing feeds it, so it is the source itself.
    if (feeding == nullptr) return near == bus;
    const recording::Bus& child = buses[feeding->child];
    left = left * linalg::pseudo_inverse(feeding->ratio);
    const Matrix voltage = child.voltage * recording::phase_selector(child.phases, feeding->phases);
    const auto misfit = [&](const Matrix& flow) {
      return relate(voltage, buses[near].voltage_basis, flow, child.volts).misfit;
    };
    const double with = std::max(misfit(feeding->flow), noise.level);
    if (misfit(feeding->flow - left) > with * noise.scatter() * noise.scatter()) return true;
    left = left * recording::phase_selector(feeding->phases, child.phases);
    near = feeding->child;
  }
}

}  // namespace gridid::topology
