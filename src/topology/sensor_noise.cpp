#include "topology/sensor_noise.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/median.hpp"
#include "linalg/factor_analysis.hpp"
#include "linalg/products.hpp"

namespace gridid::topology {
namespace {

/// In per unit. Shunts that peeling leaves out show below this.
constexpr double kFinestGuess = 1e-6;

/// All channels after a change of rows that puts the span of the loads' currents first.
struct Rotated {
  Matrix voltages;
  Matrix currents;
  Eigen::Index load_rows = 0;
};

Matrix all_of(const std::vector<BusSignals>& buses, Matrix BusSignals::*channels) {
  std::vector<Matrix> blocks;
  blocks.reserve(buses.size());
  for (const BusSignals& bus : buses) blocks.push_back(bus.*channels);
  return linalg::side_by_side(blocks);
}

/// Empty if the loads leave too few samples over, or are so many that it would take long.
std::optional<Rotated> rotate(const std::vector<BusSignals>& buses, std::size_t source,
                              std::size_t samples) {
  constexpr std::size_t kLeastSpare = 20;
  std::vector<Eigen::Index> loads;
  std::vector<Eigen::Index> others;
  std::vector<Eigen::Index> first;
  Eigen::Index column = 0;
  for (std::size_t k = 0; k < buses.size(); ++k) {
    first.push_back(column);
    for (Eigen::Index p = 0; p < buses[k].size(); ++p, ++column) {
      if (!buses[k].current.col(p).isZero(0)) (k == source ? others : loads).push_back(column);
    }
  }
  if (std::ssize(loads) > kMostLoads) return std::nullopt;
  const Matrix voltages = all_of(buses, &BusSignals::voltage);
  const Matrix currents = all_of(buses, &BusSignals::current);
  for (;;) {
    const Eigen::Index count = std::ssize(loads);
    const Matrix r = linalg::triangularised(
        linalg::side_by_side({currents(Eigen::all, loads), currents(Eigen::all, others), voltages}),
        count);
    // A current that repeats others adds no row of its own.
    std::vector<Eigen::Index> independent;
    for (Eigen::Index k = 0; k < count; ++k) {
      const bool adds = k >= r.rows() || std::abs(r(k, k)) > 1e-9 * r.col(k).norm();
      (adds ? independent : others).push_back(loads[k]);
    }
    if (independent.size() < loads.size()) {
      loads = std::move(independent);
      continue;
    }
    if (samples < loads.size() + kLeastSpare) return std::nullopt;
    Rotated rotated{r.rightCols(column), Matrix::Zero(r.rows(), column), count};
    rotated.currents(Eigen::all, loads) = r.leftCols(count);
    rotated.currents(Eigen::all, others) = r.middleCols(count, std::ssize(others));
    return rotated;
  }
}

/// `left` is what the currents leave of each voltage, in per unit and over `spare` samples.
double worst_of_buses(const std::vector<BusSignals>& buses, std::size_t source, const Matrix& left,
                      double spare) {
  std::vector<Eigen::Index> first{0};
  for (const BusSignals& bus : buses) first.push_back(first.back() + bus.size());
  const Matrix supply = left.middleCols(first[source], buses[source].size());
  const Eigen::VectorXd squares =
      linalg::remainder(left, linalg::orthonormal_basis(supply, recording::kRounding))
          .colwise()
          .squaredNorm();
  double worst = 0;
  for (std::size_t k = 0; k < buses.size(); ++k) {
    worst = std::max(worst, squares.segment(first[k], buses[k].size()).mean());
  }
  return std::sqrt(worst / (spare - static_cast<double>(supply.cols())));
}

/// Only the sum of the currents' noise shows, in the balance at the source. It is shared out in
/// proportion to their sizes.
double current_noise_share(const std::vector<BusSignals>& buses, std::size_t source,
                           double imbalance) {
  double squares = 0;
  for (const BusSignals& bus : buses) squares += bus.current.squaredNorm() * bus.volts * bus.volts;
  return imbalance * buses[source].volts / std::sqrt(squares);
}

}  // namespace

Noise separate_noise(std::vector<BusSignals>& buses, std::size_t source, std::size_t samples) {
  const auto count = static_cast<double>(samples);
  const std::optional<Rotated> rotated = rotate(buses, source, samples);
  if (!rotated) return {.samples = samples};
  const Rotated& all = *rotated;
  const double spare = count - static_cast<double>(all.load_rows);

  const Eigen::Index rest = all.voltages.rows() - all.load_rows;
  const Eigen::VectorXd volts = all.voltages.colwise().norm();
  const double to_sample = std::sqrt(count);
  const Matrix left =
      all.voltages.bottomRows(rest) * (to_sample * volts.cwiseInverse()).asDiagonal();
  const auto typical_of = [](const linalg::Factors& found) {
    return base::median({found.noise.begin(), found.noise.end()});
  };
  const auto current_share_of = [&](const linalg::Factors& found) {
    // An unknown current leaves no balance to tell by.
    if (!buses[source].carries_current() || !std::ranges::all_of(buses, &BusSignals::is_metered))
      return typical_of(found);
    const double free = spare - static_cast<double>(found.basis.cols());
    return current_noise_share(
        buses, source,
        linalg::remainder(all.currents.bottomRows(rest), found.basis).norm() *
            std::sqrt(count / free));
  };
  // An unmeasured load is a factor too, and so is the drop of each current's own noise.
  const linalg::Factors every =
      linalg::find_factors(left, spare, {left.cols(), 0, kLeastSensorNoise / 10});
  const double worst = worst_of_buses(buses, source, left, spare);
  if (typical_of(every) < kLeastSensorNoise && current_share_of(every) < 300 * kLeastSensorNoise) {
    return {.samples = samples, .worst = worst};
  }
  // Only the supply's rows are kept. It has three phases, and moves nearly every bus.
  linalg::Factors factors = linalg::find_factors(
      left, spare, {3, std::max(5.0, static_cast<double>(left.cols()) / 4), recording::kRounding});
  const double current_share = current_share_of(factors);
  double typical = typical_of(factors);
  if (current_share > 100 * typical_of(every)) {
    factors.noise = every.noise;
    typical = std::max(typical_of(every), 1e-3 * current_share);
  } else {
    // Channels that share their noise make a factor of it, so `every` may be too low.
    factors.noise = factors.noise.cwiseMin(every.noise.cwiseMax(typical));
  }

  const double assumed = std::max(typical, kFinestGuess);
  const Eigen::Index rows = all.load_rows + factors.basis.cols();
  // On fewer, the fit of one branch would leave nothing to judge it by.
  constexpr Eigen::Index kFewestRows = 12;
  // An unmeasured load varies in the rows that would go.
  const bool keeps_all = rows < kFewestRows || current_share > kNoisierAtMost * assumed;
  const auto signal_of = [&](const Matrix& channels) -> Matrix {
    if (keeps_all) return channels;
    Matrix kept(rows, channels.cols());
    kept << channels.topRows(all.load_rows),
        linalg::product(factors.basis, channels.bottomRows(rest), linalg::As::adjoint);
    return kept;
  };
  const Matrix voltages = signal_of(all.voltages);
  const Matrix currents = signal_of(all.currents);
  assume_noise(buses, current_share);
  Eigen::Index column = 0;
  for (BusSignals& bus : buses) {
    const auto own = Eigen::seqN(column, bus.size());
    column += bus.size();
    bus.set_voltage(voltages(Eigen::all, own));
    bus.current = currents(Eigen::all, own);
    bus.voltage_noise = factors.noise(own).cwiseProduct(volts(own));
    // No channel is trusted far beyond the others, as the model is no better than they are.
    bus.voltage_noise = bus.voltage_noise.cwiseMax(typical / 3 * bus.volts);
    bus.noisiness = std::max(bus.voltage_noise.norm() / volts(own).norm(), kFinestGuess) / assumed;
  }
  // A relation holds the noise of two voltages, on those rows that its own fit leaves free.
  const double kept = keeps_all ? count : static_cast<double>(rows);
  const double free_rows = kept - 4;
  return Noise{.level = assumed * std::sqrt(2 * free_rows / count),
               .samples = static_cast<std::size_t>(kept),
               .of_sensors = typical,
               .worst = worst};
}

void assume_noise(std::vector<BusSignals>& buses, double share) {
  for (BusSignals& bus : buses) {
    if (bus.is_inferred) continue;
    bus.voltage_noise = share * bus.voltage.colwise().norm();
    bus.current_noise = share * bus.current.colwise().norm();
  }
}

}  // namespace gridid::topology
