#include "topology/junctions.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <utility>

#include "base/constants.hpp"
#include "base/matrix.hpp"
#include "linalg/products.hpp"
#include "topology/ratio_fit.hpp"

namespace gridid::topology {
namespace {

using Phases = std::vector<int>;

Phases in_both(const BusSignals& a, const BusSignals& b) {
  Phases phases;
  std::ranges::set_intersection(a.phases, b.phases, std::back_inserter(phases));
  return phases;
}

Phases in_either(const BusSignals& a, const BusSignals& b) {
  Phases phases;
  std::ranges::set_union(a.phases, b.phases, std::back_inserter(phases));
  return phases;
}

/// Two siblings. The junction has the voltage level of the `trunk`, and all its phases.
struct Pair {
  Pair(const BusSignals& one, const BusSignals& other)
      : lateral(is_trunk(one, other) ? other : one),
        trunk(is_trunk(one, other) ? one : other),
        shared(recording::share_level(one, other) ? in_both(one, other) : lateral.phases) {}

  static bool is_trunk(const BusSignals& a, const BusSignals& b) {
    if (!recording::share_level(a, b)) return a.volts > b.volts;
    if (a.size() != b.size()) return a.size() > b.size();
    return a.current.squaredNorm() > b.current.squaredNorm();
  }

  [[nodiscard]] Matrix shared_voltage() const {
    return lateral.voltage * network::phase_selector(lateral.phases, shared);
  }

  const BusSignals& lateral;
  const BusSignals& trunk;
  Phases shared;  ///< those of the lateral that the trunk explains
};

/// The terms of V_lateral - Z_lateral J_lateral = A (V_trunk - Z_trunk J_trunk).
struct PairFit {
  RatioFit passing;
  Matrix lateral;  ///< from all its phases to the shared ones
  Matrix trunk;
  double misfit = 0;  ///< in volts
};

/// A matrix for each entry that is free: with its mirror image too if that is the same.
std::vector<Matrix> entries_of(Index rows, Index columns, bool is_symmetric) {
  std::vector<Matrix> entries;
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < (is_symmetric ? i + 1 : columns); ++j) {
      entries.emplace_back(Matrix::Zero(rows, columns))(i, j) = 1;
      if (is_symmetric) entries.back()(j, i) = 1;
    }
  }
  return entries;
}

/// Once A is known, the two impedances are linear. What the data leaves open is that of a line.
PairFit fit_pair(const Pair& pair, const Noise& noise) {
  using linalg::product;
  const auto& [lateral, trunk, shared] = pair;
  const double level = lateral.volts / trunk.volts;
  // In the lateral's units.
  const std::vector<Matrix> r = linalg::triangular_blocks(
      {trunk.voltage, trunk.current / level, lateral.current, pair.shared_voltage()});
  const Matrix causes =
      linalg::side_by_side({product(r[1], varying_directions(r[1], r[0], noise)),
                            product(r[2], varying_directions(r[2], r[0], noise))});
  PairFit fit{fit_ratio(r[3], shared, r[0], trunk.phases, causes, {}, noise), {}, {}};
  const Matrix back = fit.passing.ratio.transpose();
  const Matrix drop = r[3] - product(r[0], back);
  const Matrix steady = linalg::orthonormal_basis(r[0].leftCols(1), 0);
  const Matrix flows = linalg::remainder(linalg::side_by_side({r[1], r[2]}), steady);
  const Eigen::MatrixXd rough = linalg::least_squares(flows, drop, 1e-3 * flows.norm()).cwiseAbs();
  const double trunk_ohms = rough.topRows(trunk.size()).maxCoeff() + 1e-9;
  const double lateral_ohms = rough.bottomRows(lateral.size()).maxCoeff() + 1e-9;
  fit.trunk = Matrix::Identity(trunk.size(), trunk.size()) * std::polar(trunk_ohms, 1.0);
  fit.lateral = network::phase_selector(lateral.phases, shared) * std::polar(lateral_ohms, 1.0);
  const auto effect = [&](const Matrix& ohms, bool of_trunk) -> Matrix {
    const Matrix all =
        of_trunk ? Matrix(-product(product(r[1], ohms), back / level)) : product(r[2], ohms);
    return all.reshaped();
  };
  std::vector<Matrix> entries = entries_of(trunk.size(), trunk.size(), true);
  const std::size_t of_trunk = entries.size();
  std::ranges::move(entries_of(lateral.size(), std::ssize(shared), shared == lateral.phases),
                    std::back_inserter(entries));
  std::vector<Matrix> columns;
  columns.reserve(entries.size());
  for (const Matrix& entry : entries) columns.push_back(effect(entry, columns.size() < of_trunk));
  const Matrix design = linalg::side_by_side(columns);
  const Matrix wanted = drop.reshaped() - effect(fit.trunk, true) - effect(fit.lateral, false);
  const double deviation = std::max(fit.passing.misfit, noise.level * r[3].norm()) /
                           std::sqrt(std::min(static_cast<double>(noise.samples), 1e3));
  const Matrix steps =
      damped_solution(design, wanted, deviation / (30 * std::max(trunk_ohms, lateral_ohms)));
  for (std::size_t k = 0; k < entries.size(); ++k)
    (k < of_trunk ? fit.trunk : fit.lateral) += steps(static_cast<Index>(k)) * entries[k];
  fit.trunk /= level * level;
  fit.misfit = (wanted - product(design, steps)).norm();
  return fit;
}

/// Behind a delta winding, the zero sequence tells a free ratio the current of a third bus. So a
/// pair at one level whose ratio mixes phases is the last resort.
bool is_plain(const BusSignals& one, const BusSignals& other, const Noise& noise) {
  if (!recording::share_level(one, other) || !one.loose_drops.empty() || !other.loose_drops.empty())
    return true;
  const Pair pair(one, other);
  const PairFit fit = fit_pair(pair, noise);
  const Matrix mixing = fit.passing.ratio - network::phase_selector(pair.shared, pair.trunk.phases);
  return mixing.cwiseAbs().maxCoeff() < network::kRegulatorReach &&
         fit.misfit < pair.lateral.volts *
                          std::max(10 * noise.level, 1e-3 * relate_siblings(one, other).drop);
}

/// Z_pq of a child's branch shows in the sibling's phase q only if the child has a current in p.
void add_loose_drops(const BusSignals& child, const BusSignals& sibling,
                     std::vector<recording::LooseDrop>& drops) {
  std::ranges::copy(child.loose_drops, std::back_inserter(drops));
  const Eigen::VectorXd swings =
      linalg::remainder(child.current, child.voltage_basis).colwise().norm();
  const auto carries = [&](Index p) { return swings(p) > 1e-3 * swings.norm(); };
  const auto is_shared = [&](Index p) {
    return !recording::share_level(child, sibling) ||
           std::ranges::count(sibling.phases, child.phases[p]) > 0;
  };
  for (Index p = 0; p < child.size(); ++p) {
    for (Index q = 0; q < child.size() && !is_shared(p) && !carries(p); ++q) {
      if (is_shared(q) && carries(q)) drops.push_back({child.phases[p], child.current.col(q)});
    }
  }
}

BusSignals inferred_bus(const BusSignals& a, const BusSignals& b, Phases phases, Matrix voltage) {
  BusSignals bus;
  add_loose_drops(a, b, bus.loose_drops);
  add_loose_drops(b, a, bus.loose_drops);
  bus.phases = std::move(phases);
  bus.set_voltage(std::move(voltage));
  bus.current = Matrix::Zero(bus.voltage.rows(), bus.size());
  bus.is_inferred = true;
  return bus;
}

/// Adds the currents that explain most of `rest`, one by one, until `holds`. Returns their places.
template <class Holds>
std::vector<std::size_t> pursue(std::vector<Matrix> currents, Matrix rest, const Holds& holds) {
  constexpr std::size_t kMost = 4;
  std::vector<double> negligible;
  negligible.reserve(currents.size());
  for (const Matrix& current : currents) negligible.push_back(1e-6 * current.norm());
  std::vector<std::size_t> taken;
  while (!holds(rest.norm())) {
    if (taken.size() == std::min(kMost, currents.size())) return {};
    std::pair<double, std::size_t> best{base::kInfinite, 0};
    for (std::size_t k = 0; k < currents.size(); ++k) {
      best = std::min(
          best,
          {linalg::remainder(rest, linalg::orthonormal_basis(currents[k], negligible[k])).norm(),
           k});
    }
    const Matrix basis = linalg::orthonormal_basis(currents[best.second], negligible[best.second]);
    rest = linalg::remainder(rest, basis);
    for (Matrix& current : currents) current = linalg::remainder(current, basis);
    taken.push_back(best.second);
  }
  return taken;
}

/// The mean impedance from the phases that carry `current`. Its sign is that of a passive drop.
double mean_ohms(const Matrix& impedances, const Matrix& current) {
  const Eigen::VectorXd weights = current.colwise().squaredNorm();
  return weights.dot((impedances.real() + impedances.imag()).rowwise().mean()) / weights.sum() /
         std::sqrt(2.0);
}

}  // namespace

Relation relate_siblings(const BusSignals& one, const BusSignals& other) {
  const Pair pair(one, other);
  if (pair.shared.empty()) return {.drop = 1, .misfit = 1, .ohms = 0};
  const double level = pair.lateral.volts / pair.trunk.volts;
  return relate(pair.shared_voltage(), pair.trunk.voltage_basis,
                linalg::side_by_side({pair.lateral.causes(), pair.trunk.causes() / level}),
                pair.lateral.volts * joint_noisiness(one, other));
}

std::optional<Match> choose_sibling(const std::vector<BusSignals>& buses, std::size_t bus,
                                    const std::vector<std::size_t>& candidates,
                                    const Noise& noise) {
  std::vector<Match> matches;
  double best = 1;
  for (const std::size_t other : candidates) {
    matches.push_back({other, relate_siblings(buses[bus], buses[other])});
    best = std::min(best, matches.back().relation.misfit);
  }
  std::optional<Match> odd;
  for (Match& match : matches) {
    if (best == 1 || !noise.ties(match.relation.misfit, best)) continue;
    if (noise.unexplained(match.relation) > 1e-3 || is_plain(buses[bus], buses[match.bus], noise))
      return match;
    match.relation.misfit += 1e-3 * match.relation.drop;
    if (!odd) odd = match;
  }
  return odd;
}

BusSignals tightened(const BusSignals& bus, const BusSignals& other, bool is_sibling) {
  BusSignals tight = bus;
  if (bus.loose_drops.empty()) return tight;
  std::vector<Matrix> known{bus.causes(), other.voltage * (bus.current.norm() / other.volts)};
  if (is_sibling) known.push_back(other.causes());
  const Matrix ohms =
      linalg::least_squares(linalg::side_by_side(known), bus.voltage, 1e-7 * bus.current.norm());
  tight.loose_drops.clear();
  Index row = bus.size();
  for (const recording::LooseDrop& drop : bus.loose_drops) {
    const Index p = std::ranges::find(bus.phases, drop.phase) - bus.phases.begin();
    if (recording::share_level(bus, other) && std::ranges::count(other.phases, drop.phase) == 0) {
      tight.loose_drops.push_back(drop);
    } else {
      tight.voltage.col(p) -= ohms(row, p) * drop.current;
    }
    ++row;
  }
  tight.set_voltage(tight.voltage);
  return tight;
}

BusSignals junction_of(const BusSignals& one, const BusSignals& other, const Noise& noise) {
  const Pair pair(one, other);
  const auto& [lateral, trunk, shared] = pair;
  const PairFit fit = fit_pair(pair, noise);
  const Matrix& passing = fit.passing.ratio;
  Matrix voltage = trunk.voltage - trunk.current * fit.trunk;
  if (!noise.is_rounding()) {
    // Both tell of the junction's voltage, and their mean has less noise.
    const Matrix gap =
        pair.shared_voltage() - lateral.current * fit.lateral - voltage * passing.transpose();
    voltage += gap *
               linalg::least_squares(passing, Matrix::Identity(gap.cols(), gap.cols()),
                                     0.1 * passing.norm())
                   .transpose() /
               2;
  }
  if (shared == lateral.phases)
    return inferred_bus(lateral, trunk, trunk.phases, std::move(voltage));

  // Each has a phase of its own.
  const Matrix into_shared = network::phase_selector(lateral.phases, shared);
  const Matrix own =
      Matrix::Identity(lateral.size(), lateral.size()) - into_shared * into_shared.transpose();
  const Matrix impedance =
      into_shared * fit.lateral.transpose() + own * (into_shared.transpose() * fit.lateral)(0, 0);
  const Phases phases = in_either(lateral, trunk);
  return inferred_bus(lateral, trunk, phases,
                      voltage * network::phase_selector(trunk.phases, phases) +
                          (lateral.voltage - lateral.current * impedance) * own *
                              network::phase_selector(lateral.phases, phases));
}

std::optional<Coupling> find_coupling(const std::vector<BusSignals>& buses, std::size_t bus,
                                      const std::vector<std::size_t>& candidates,
                                      const std::vector<std::size_t>& pending, const Noise& noise,
                                      double tolerance) {
  const BusSignals& own = buses[bus];
  std::vector<std::size_t> beside;
  std::ranges::copy_if(pending, std::back_inserter(beside), [&](std::size_t k) {
    return recording::share_level(own, buses[k]) && in_both(own, buses[k]).empty();
  });
  constexpr std::size_t kMostBeside = 40;
  if (beside.empty() || beside.size() > kMostBeside) return std::nullopt;
  std::optional<Coupling> found;
  std::size_t fewest = beside.size() + 1;
  for (const std::size_t anchor : candidates) {
    const BusSignals& far = buses[anchor];
    if (recording::share_level(own, far) && !std::ranges::includes(far.phases, own.phases))
      continue;
    const double amperes = own.current.norm();
    std::vector<Matrix> known{far.voltage * (amperes / far.volts), own.causes()};
    // Not the source's current, which would hold those that are sought.
    if (std::ranges::count(pending, anchor) > 0) known.push_back(far.causes());
    const Matrix basis = linalg::orthonormal_basis(linalg::side_by_side(known), 1e-9 * amperes);
    std::vector<Matrix> rests;
    rests.reserve(beside.size());
    for (const std::size_t k : beside) rests.push_back(linalg::remainder(buses[k].current, basis));
    const Matrix rest = linalg::remainder(own.voltage, basis);
    const double per_unit = 1 / (own.voltage.norm() * joint_noisiness(own, far));
    const double drop = linalg::remainder(own.voltage, far.voltage_basis).norm() * per_unit;
    const std::vector<std::size_t> taken = pursue(rests, rest, [&](double left) {
      return noise.unexplained({.drop = drop, .misfit = left * per_unit, .ohms = 0}) <= tolerance;
    });
    if (taken.empty() || taken.size() >= fewest) continue;
    std::vector<Matrix> chosen;
    chosen.reserve(taken.size());
    for (const std::size_t k : taken) chosen.push_back(rests[k]);
    const Matrix flows = linalg::side_by_side(chosen);
    const Matrix mutual = linalg::least_squares(flows, rest, 1e-6 * flows.norm());
    Coupling best{.bus = bus, .misfit = (rest - flows * mutual).norm() * per_unit};
    Index row = 0;
    for (const std::size_t k : taken) {
      const double ohms = mean_ohms(mutual.middleRows(row, rests[k].cols()), rests[k]);
      if (ohms > best.mutual_ohms)
        std::tie(best.other, best.mutual_ohms) = std::pair(beside[k], ohms);
      row += rests[k].cols();
    }
    if (best.mutual_ohms == 0) continue;
    found = best;
    fewest = taken.size();
  }
  return found;
}

BusSignals junction_of(const std::vector<BusSignals>& buses, const Coupling& coupling) {
  // Any will do. A way's own impedance exceeds its mutual one, so this leaves the rest passive.
  const std::complex<double> ohms = std::polar(coupling.mutual_ohms, 1.0);
  const BusSignals& a = buses[coupling.bus];
  const BusSignals& b = buses[coupling.other];
  const Phases phases = in_either(a, b);
  return inferred_bus(
      a, b, phases,
      (a.voltage - ohms * a.current) * network::phase_selector(a.phases, phases) +
          (b.voltage - ohms * b.current) * network::phase_selector(b.phases, phases));
}

}  // namespace gridid::topology
