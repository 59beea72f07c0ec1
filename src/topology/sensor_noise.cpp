#include "topology/sensor_noise.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "base/median.hpp"
#include "linalg/factor_analysis.hpp"
#include "linalg/products.hpp"
#include "topology/axis_noise.hpp"

namespace gridid::topology {
namespace {

/// In per unit. Shunts that peeling leaves out show below this.
constexpr double kFinestGuess = 1e-6;

/// All channels after a change of rows that puts the span of the loads' currents first.
struct Rotated {
  Matrix voltages;
  Matrix currents;
  Eigen::Index load_rows = 0;
  double least_own = 1;  ///< the least share of its size by which a current adds to those rows
};

using base::median_of;

Matrix all_of(const std::vector<BusSignals>& buses, Matrix BusSignals::*channels) {
  std::vector<Matrix> blocks;
  blocks.reserve(buses.size());
  for (const BusSignals& bus : buses) blocks.push_back(bus.*channels);
  return linalg::side_by_side(blocks);
}

/// Each current less what it turns with its own voltage. Where a load's power factor is steady, its
/// angle would otherwise give its clock's error away, and that would pass for signal.
Matrix without_clocks(const std::vector<BusSignals>& buses) {
  const Matrix weights = mean_weights(all_of(buses, &BusSignals::voltage));
  std::vector<Matrix> currents;
  for (const BusSignals& bus : buses) {
    const Matrix means = linalg::product(weights, bus.voltage, linalg::As::transpose);
    const Matrix angles =
        linalg::product(bus.voltage, means, linalg::As::is, linalg::As::adjoint).imag() *
        Complex(0, 1) / means.squaredNorm();
    currents.emplace_back(
        bus.current -
        linalg::product(angles, linalg::product(weights, bus.current, linalg::As::transpose)));
  }
  return linalg::side_by_side(currents);
}

/// Empty if the loads leave too few samples over, or are so many that it would take long. A current
/// that repeats others to within the share `repeated` of its size adds no row of its own.
std::optional<Rotated> rotate(const std::vector<BusSignals>& buses, std::size_t source,
                              const recording::CompressedRecording& data, double repeated) {
  constexpr std::size_t kLeastSpare = 20;
  NodeList loads;
  NodeList live;
  Index column = 0;
  for (std::size_t k = 0; k < buses.size(); ++k) {
    for (Index p = 0; p < buses[k].size(); ++p, ++column) {
      if (buses[k].current.col(p).isZero(0)) continue;
      live.push_back(column);
      if (k != source) loads.push_back(column);
    }
  }
  if (std::ssize(loads) > kMostLoads) return std::nullopt;
  const Matrix currents = all_of(buses, &BusSignals::current);
  Matrix causes = (data.keeps_axes ? without_clocks(buses) : currents)(Eigen::all, loads);
  causes.colwise().normalize();
  // Real columns are made triangular by real combinations.
  if (data.keeps_axes) causes = linalg::real_and_imaginary(causes);

  const Eigen::VectorXd own = linalg::triangular_factor(causes).diagonal().cwiseAbs();
  NodeList independent;
  double least_own = 1;
  for (Index k = 0; k < causes.cols(); ++k) {
    if (k < own.size() && own(k) <= repeated) continue;
    independent.push_back(k);
    if (k < own.size()) least_own = std::min(least_own, own(k));
  }
  if (data.samples < independent.size() + kLeastSpare) return std::nullopt;
  const Index count = std::ssize(independent);
  const Matrix r = linalg::triangularised(
      linalg::side_by_side({causes(Eigen::all, independent), currents(Eigen::all, live),
                            all_of(buses, &BusSignals::voltage)}),
      count);
  Rotated rotated{r.rightCols(column), Matrix::Zero(r.rows(), column), count, least_own};
  rotated.currents(Eigen::all, live) = r.middleCols(count, std::ssize(live));
  return rotated;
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

/// Voltages that were made from those between phases sum to zero, noise and all, which would pass
/// for common factors. Their positive and their negative sequence have independent noise.
linalg::Factors factors_of(const std::vector<BusSignals>& buses, const Matrix& left, double spare,
                           const linalg::FactorLimits& limits) {
  const Complex turn = std::polar(1.0, 2 * std::numbers::pi / 3);
  Matrix to_sequences(3, 2);
  to_sequences << 1, 1, turn, turn * turn, turn * turn, turn;
  std::vector<Matrix> columns;
  std::vector<Index> places;
  for (Index count = 0; const BusSignals& bus : buses) {
    Matrix& own = columns.emplace_back(left.middleCols(std::ssize(places), bus.size()));
    if (bus.size() == 3 && bus.voltage.rowwise().sum().norm() < kLeastSensorNoise * bus.volts)
      own = linalg::product(own, to_sequences) / std::sqrt(3);
    for (Index p = 0; p < bus.size(); ++p) places.push_back(count + std::min(p, own.cols() - 1));
    count += own.cols();
  }
  linalg::Factors factors = linalg::find_factors(linalg::side_by_side(columns), spare, limits);
  factors.noise = factors.noise(places).eval();
  return factors;
}

Matrix along_means(const Matrix& channels, const Eigen::VectorXcd& means) {
  return channels * means.array().sign().conjugate().matrix().asDiagonal();
}

/// Only the sum of the currents' noise shows, in the balance at the source. It is shared out in
/// proportion to their sizes.
double current_noise_share(const std::vector<BusSignals>& buses, std::size_t source,
                           double imbalance) {
  double squares = 0;
  for (const BusSignals& bus : buses) squares += bus.current.squaredNorm() * bus.volts * bus.volts;
  return imbalance * buses[source].volts / std::sqrt(squares);
}

Separation separate(std::vector<BusSignals>& buses, std::size_t source,
                    const recording::CompressedRecording& data, std::optional<double> repeated) {
  constexpr double kByRounding = 1e-9;
  const std::size_t samples = data.samples;
  const auto count = static_cast<double>(samples);
  const std::optional<Rotated> rotated =
      rotate(buses, source, data, repeated.value_or(kByRounding));
  if (!rotated) return {{.samples = samples}};
  const Rotated& all = *rotated;
  const double spare = count - static_cast<double>(all.load_rows);
  const Eigen::Index rest = all.voltages.rows() - all.load_rows;
  const Eigen::VectorXd volts = all.voltages.colwise().norm();
  const Matrix left =
      all.voltages.bottomRows(rest) * (std::sqrt(count) * volts.cwiseInverse()).asDiagonal();
  const bool is_metered =
      buses[source].carries_current() && std::ranges::all_of(buses, &BusSignals::is_metered);
  Separation found;
  Matrix imbalance = all.currents.bottomRows(rest);
  if (data.keeps_axes) {
    const Eigen::VectorXcd weights = mean_weights(all.voltages);
    found.mean_voltages = linalg::product(all.voltages, weights, linalg::As::transpose);
    found.mean_currents = linalg::product(all.currents, weights, linalg::As::transpose);
    // Across its mean, the source's current has the noise of its clock.
    imbalance =
        std::numbers::sqrt2 * along_means(imbalance, found.mean_currents).real().cast<Complex>();
  }
  const auto current_share_of = [&](const linalg::Factors& factors) {
    // An unknown current leaves no balance to tell by.
    if (!is_metered) return median_of(factors.noise);
    const double free = spare - static_cast<double>(factors.basis.cols());
    return current_noise_share(
        buses, source,
        linalg::remainder(imbalance, factors.basis).norm() * std::sqrt(count / free));
  };

  // An unmeasured load is a factor too, and so is the drop of each current's own noise.
  const linalg::Factors every =
      factors_of(buses, left, spare, {left.cols(), 0, kLeastSensorNoise / 10});
  const double worst = worst_of_buses(buses, source, left, spare);
  const double finest = median_of(every.noise);
  if (finest < kLeastSensorNoise && current_share_of(every) < 300 * kLeastSensorNoise)
    return {{.samples = samples, .worst = worst}};

  // Only the supply's rows are kept. It has three phases, and moves nearly every bus.
  linalg::Factors supply =
      factors_of(buses, left, spare,
                 {3, std::max(5.0, static_cast<double>(left.cols()) / 4), recording::kRounding});
  const double current_share = is_metered ? current_share_of(supply) : finest;
  // The three currents of a delta load sum to nothing but their noise. A row for that would hold
  // the noise of all samples, and count as one.
  constexpr double kByNoiseOfSeveral = 4;
  const double by_noise =
      kByNoiseOfSeveral * std::clamp(current_share, finest, kNoisierAtMost * finest);
  if (!repeated && all.least_own < by_noise) return separate(buses, source, data, by_noise);
  const bool is_unbalanced = current_share > kNoisierAtMost * std::max(finest, kFinestGuess);
  // Channels that share their noise make a factor of it, so `every` may be too low.
  Eigen::VectorXd own = is_unbalanced || !is_metered
                            ? every.noise
                            : supply.noise.cwiseMin(every.noise.cwiseMax(median_of(supply.noise)));
  Eigen::VectorXd whole = own;
  if (data.keeps_axes) {
    found.devices = devices_of(buses, along_means(left, found.mean_voltages), spare);
    for (const auto& [channels, magnitude, angle, clock] : found.devices) {
      own(channels).setConstant(std::numbers::sqrt2 * magnitude);
      whole(channels).setConstant(std::hypot(magnitude, angle, clock));
    }
  }
  // The voltages are known no better than the model can follow them from such currents.
  constexpr double kDropsOverVoltages = 1e-3;
  const double typical = std::max(median_of(whole), kDropsOverVoltages * current_share);
  // Beyond the first, a factor may be a load's or a clock's, whose rows would hold all of that.
  if (is_unbalanced || data.keeps_axes)
    supply.basis = supply.basis.leftCols(std::min<Index>(supply.basis.cols(), 1)).eval();
  if (data.keeps_axes && supply.basis.cols() > 0) {
    // Its angle is made of little but the clocks' noise.
    supply.basis =
        along_means(left, found.mean_voltages).real().rowwise().sum().normalized().cast<Complex>();
  }

  const Eigen::Index rows = all.load_rows + supply.basis.cols();
  // On fewer, the fit of one branch would leave nothing to judge it by.
  constexpr Eigen::Index kFewestRows = 12;
  const bool keeps_all = rows < kFewestRows;
  const auto signal_of = [&](const Matrix& channels) -> Matrix {
    if (keeps_all) return channels;
    return linalg::stacked(
        channels.topRows(all.load_rows),
        linalg::product(supply.basis, channels.bottomRows(rest), linalg::As::adjoint));
  };
  const auto spare_of = [&](const Matrix& channels) -> Matrix {
    return linalg::remainder(channels.bottomRows(rest), supply.basis).transpose();
  };
  if (!keeps_all && (is_unbalanced || !is_metered))
    found.spare = {spare_of(all.voltages), spare_of(all.currents),
                   count - static_cast<double>(rows)};
  const Matrix voltages = signal_of(all.voltages);
  const Matrix currents = signal_of(all.currents);
  assume_noise(buses, current_share);
  const double assumed = std::max(typical, kFinestGuess);
  // No channel is trusted far beyond the others, as the model is no better than they are.
  const double least = std::max(median_of(own), kDropsOverVoltages * current_share) / 3;
  Eigen::Index column = 0;
  for (BusSignals& bus : buses) {
    const auto nodes = Eigen::seqN(column, bus.size());
    column += bus.size();
    bus.set_voltage(voltages(Eigen::all, nodes));
    bus.current = currents(Eigen::all, nodes);
    bus.voltage_noise = own(nodes).cwiseProduct(volts(nodes)).cwiseMax(least * bus.volts);
    const double share = whole(nodes).cwiseMax(typical / 3).norm() / std::sqrt(bus.size());
    bus.noisiness = std::max(share, kFinestGuess) / assumed;
  }
  const double kept = keeps_all ? count : static_cast<double>(rows);
  found.noise = {.level = level_of_relations(assumed, kept, count),
                 .samples = static_cast<std::size_t>(kept),
                 .of_sensors = typical,
                 .worst = worst};
  return found;
}

}  // namespace

Separation separate_noise(std::vector<BusSignals>& buses, std::size_t source,
                          const recording::CompressedRecording& data) {
  return separate(buses, source, data, std::nullopt);
}

void assume_noise(std::vector<BusSignals>& buses, double share) {
  for (BusSignals& bus : buses) {
    if (bus.is_inferred) continue;
    bus.voltage_noise = share * bus.voltage.colwise().norm();
    bus.current_noise = share * bus.current.colwise().norm();
  }
}

}  // namespace gridid::topology
