#include "screen/gear_signals.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/constants.hpp"
#include "base/median.hpp"
#include "linalg/normal_equations.hpp"
#include "linalg/products.hpp"
#include "linalg/subspace.hpp"

namespace gridid::screen {
namespace {

using Eigen::VectorXd;
using Positions = std::map<Index, double>;

constexpr double kTwelfth = std::numbers::pi / 6;

/// What noise alone gives for a Straddle's variance.
double least_variance(const Steps& steps) {
  std::vector<double> least(steps.voltages.size(), base::kInfinite);
  for (Index a = 0; a < steps.wander.rows(); ++a) {
    for (Index b = 0; b < steps.wander.rows(); ++b)
      least[a] = a == b ? least[a] : std::min(least[a], steps.variance_between(a, b));
  }
  return base::quantile(least, 0.25);
}

/// The sums of the logarithm of a ratio and of 1, over each stretch between moves.
using Readings = std::map<Index, Eigen::Array2d>;

double position_at(const Positions& positions, Index sample) {
  return std::prev(positions.upper_bound(sample))->second;
}

Positions steps_taken(const Gear& gear) {
  Positions counts{{0, 0}};
  for (double count = 0; const auto& [sample, by] : gear.moves) counts[sample] = count += by;
  return counts;
}

/// The ratio across a tap, less the drop that the currents `through` it and those of the `banks`
/// cause between its two sides. That drop shows while the tap rests.
Readings read_ratio(const Gear& gear, const Straddle& pair, const Matrix& through,
                    const std::vector<Positions>& banks, const Steps& steps,
                    const CleanSamples& samples) {
  // Of 1, the currents' real and imaginary parts, the banks, and the ratio's logarithm.
  using Products = std::map<Index, Eigen::MatrixXd>;
  const Index parts = 2 * through.cols() + std::ssize(banks);
  Products all{{0, Eigen::MatrixXd::Zero(parts + 2, parts + 2)}};
  for (const auto& [sample, by] : gear.moves) all[sample].setZero(parts + 2, parts + 2);
  std::vector<Products> lanes(samples.lanes(), all);
  samples.replay([&](std::size_t lane, const SampleRows& rows) {
    const Matrix currents = linalg::product(rows.values, through);
    VectorXd terms(parts + 2);
    VectorXd counts(std::ssize(banks));
    for (Index t = 0; t < rows.values.rows(); ++t) {
      for (Index k = 0; k < counts.size(); ++k) counts(k) = position_at(banks[k], rows.numbers[t]);
      terms << 1, currents.row(t).real().transpose(), currents.row(t).imag().transpose(), counts,
          std::log(std::abs(rows.values(t, steps.voltages[pair.after]) /
                            rows.values(t, steps.voltages[pair.before])));
      std::prev(lanes[lane].upper_bound(rows.numbers[t]))->second +=
          terms.lazyProduct(terms.transpose());
    }
  });
  Eigen::MatrixXd within = Eigen::MatrixXd::Zero(parts + 2, parts + 2);
  for (auto& [sample, sums] : all) {
    for (const Products& lane : lanes) sums += lane.at(sample);
    if (sums(0, 0) > 0) within += sums - sums.col(0).lazyProduct(sums.row(0)) / sums(0, 0);
  }
  // A steady power factor repeats a current's parts.
  constexpr double kRidge = 1e-4;
  const VectorXd slopes =
      linalg::solve_normal_equations(within.block(1, 1, parts, parts).cast<Complex>(),
                                     within.block(1, parts + 1, parts, 1).cast<Complex>(), kRidge)
          .real();
  Readings readings;
  for (const auto& [sample, sums] : all)
    readings[sample] = {sums(parts + 1, 0) - slopes.dot(sums.col(0).segment(1, parts)), sums(0, 0)};
  return readings;
}

/// The mean position, unless the gear left one only for moments. Counted from the mean, its signals
/// could then cancel in those moments, and what is left of them would be the voltage itself.
double usual_position(const Positions& positions, const Readings& readings, double step) {
  // More than a gear has signals, with their parts and partners.
  constexpr double kMoments = 64;
  const auto samples_from = [&](const auto& stretch) { return readings.at(stretch.first)(1); };
  const double longest = std::ranges::max_element(positions, {}, samples_from)->second;
  double sum = 0;
  double count = 0;
  double away = 0;
  for (const auto& stretch : positions) {
    sum += samples_from(stretch) * stretch.second;
    count += samples_from(stretch);
    if (2 * std::abs(stretch.second - longest) > std::abs(step)) away += samples_from(stretch);
  }
  return away < kMoments ? longest : sum / count;
}

/// A bank's is the count of its steps. A tap's is 1 - 1 / ratio, by a Kalman filter between that
/// count and the ratio as it was read.
Positions positions_of(const Gear& gear, const Straddle& pair, const Readings& readings,
                       double by_noise, Rest rest) {
  // By so much of a step, one differs from another.
  constexpr double kUneven = 0.01;
  // A drop between the two voltages is so many times slower than its rises, and does not average.
  constexpr double kSlowOverFast = 10;
  const double step = gear.is_tap ? gear.jump(pair.after) - gear.jump(pair.before) : 1;
  const double slow = kSlowOverFast * std::max(pair.variance - 1.2 * by_noise, 0.0);
  Positions positions;
  double level = 0;
  double variance = 1;

  for (const auto& [sample, sums] : readings) {
    if (const auto move = gear.moves.find(sample); move != gear.moves.end())
      level += move->second * step;
    variance += std::pow(kUneven * step, 2);
    if (gear.is_tap && sums(1) > 0 && std::isfinite(pair.variance)) {
      const double gain = variance / (variance + pair.variance / 2 / sums(1) + slow);
      level += gain * (sums(0) / sums(1) - level);
      variance *= 1 - gain;
    }
    positions[sample] = gear.is_tap ? -std::exp(-level) : level;
  }
  const double usual = rest == Rest::at_mean ? usual_position(positions, readings, step)
                                             : positions.rbegin()->second;
  for (auto& [sample, position] : positions)
    position = gear.is_tap ? 1 - position / usual : position - usual;
  return positions;
}

/// For each phase that it moves, the voltage at the gear and, for a tap, the current through it.
std::vector<Matrix> mixtures_of(const Gear& gear, const Steps& steps, const Eigen::VectorXcd& means,
                                const Relations& relations, const recording::SampleLayout& layout) {
  const double top = steps.rises(gear.jump).maxCoeff();
  const VectorXd rises = steps.rises(gear.jump) / top;
  const VectorXd margins = 3 * steps.rises(steps.noise) / top / std::sqrt(gear.moves.size());
  std::map<int, std::vector<Index>> by_phase;
  std::map<std::size_t, Index> by_node;
  for (Index k = 0; k < rises.size(); ++k) {
    const std::size_t node = layout.channels[steps.voltages[k]].node;
    by_node[node] = k;
    // A bank lifts its phases by different amounts, as the lines couple them.
    if (rises(k) > (gear.is_tap ? kWholeRise : kNoRise))
      by_phase[layout.nodes[node].phase].push_back(k);
  }
  std::vector<Matrix> mixtures;
  for (auto& [phase, lifted] : by_phase) {
    // All beyond the gear rises as much, and varies more.
    constexpr double kAsMuch = 0.99;
    const double most = (rises(lifted) - margins(lifted)).maxCoeff();
    std::erase_if(lifted, [&](Index k) { return rises(k) + margins(k) < kAsMuch * most; });
    const Index own = std::ranges::min(lifted, {}, [&](Index k) { return steps.wander(k, k); });
    mixtures.emplace_back(Eigen::VectorXcd::Unit(means.size(), steps.voltages[own]));
    // By reciprocity, each load's current passes the gear as far as its voltage follows it.
    Matrix through = Matrix::Zero(means.size(), 1);
    for (Index place = 0; place < relations.loads && gear.is_tap; ++place) {
      const std::size_t node = layout.channels[relations.order[place]].node;
      if (!by_node.contains(node) || (by_phase.size() > 1 && layout.nodes[node].phase != phase))
        continue;
      const double rise = rises(by_node[node]);
      // Windings turn it by whole twelfths of a cycle, and the drop on the way not at all.
      const Complex mean = means(steps.voltages[by_node[node]]);
      const double twelfths = std::round(std::arg(mean / means(steps.voltages[own])) / kTwelfth);
      if (std::abs(rise) > kNoRise)
        through(relations.order[place]) = rise * std::polar(std::abs(mean), twelfths * kTwelfth);
    }
    if (!through.isZero(0)) mixtures.push_back(std::move(through));
  }
  return mixtures;
}

/// Those that lift both sides of another.
std::vector<std::size_t> taps_before(const Straddle& pair, const std::vector<Gear>& gears,
                                     const Steps& steps) {
  std::vector<std::size_t> taps;
  for (std::size_t k = 0; k < gears.size(); ++k) {
    const VectorXd rises = steps.rises(gears[k].jump);
    if (gears[k].is_tap && std::isfinite(pair.variance) &&
        rises(pair.before) > kWholeRise * rises.maxCoeff())
      taps.push_back(k);
  }
  return taps;
}

}  // namespace

GearSignals::GearSignals(const std::vector<Gear>& gears, const Steps& steps,
                         const CleanSamples& samples, Rest rest, const Relations& relations,
                         const recording::SampleLayout& layout) {
  if (gears.empty()) return;
  std::vector<Straddle> pairs;
  pairs.reserve(gears.size());
  for (const Gear& gear : gears)
    pairs.push_back(gear.is_tap ? straddle_of(gear, steps) : Straddle());
  // A bound on the work. Those that moved most often come first.
  constexpr std::size_t kMostBanks = 6;
  std::vector<std::size_t> banks;
  std::vector<Positions> of_banks;
  for (std::size_t k = 0; k < gears.size() && banks.size() < kMostBanks; ++k) {
    if (gears[k].is_tap) continue;
    banks.push_back(k);
    of_banks.push_back(steps_taken(gears[k]));
  }
  const double by_noise = least_variance(steps);
  std::vector<Matrix> mixtures{Matrix(relations.channels(), 0)};
  for (std::size_t k = 0; k < gears.size(); ++k) {
    std::vector<Matrix> currents{mixtures.front()};
    for (Matrix& mixture : mixtures_of(gears[k], steps, samples.means(), relations, layout)) {
      if (mixture(steps.voltages, 0).isZero(0)) currents.push_back(mixture);
      mixtures.push_back(std::move(mixture));
      owners_.push_back(k);
    }
    const Readings readings =
        read_ratio(gears[k], pairs[k], linalg::side_by_side(currents), of_banks, steps, samples);
    positions_.push_back(positions_of(gears[k], pairs[k], readings, by_noise, rest));
  }
  for (Index k = 0, own = count(); k < own; ++k) {
    if (!gears[owners_[k]].is_tap) continue;
    // The current of a bank may pass a tap, and so may that of a tap further on.
    const bool is_voltage = !mixtures[k + 1](steps.voltages, 0).isZero(0);
    for (const std::size_t partner :
         is_voltage ? banks : taps_before(pairs[owners_[k]], gears, steps)) {
      partners_[count()] = partner;
      owners_.push_back(std::size_t{owners_[k]});
      mixtures.push_back(Matrix(mixtures[k + 1]));
    }
  }
  mixtures_ = linalg::side_by_side(mixtures);
  for (Index k = 0; k < count(); ++k) is_current_.push_back(mixtures_(steps.voltages, k).isZero(0));
}

Matrix GearSignals::beside(const SampleRows& rows) const {
  if (owners_.empty()) return rows.values;
  Matrix signals = linalg::product(rows.values, mixtures_);
  Eigen::MatrixXd positions(signals.rows(), std::ssize(positions_));
  for (Index k = 0; k < positions.cols(); ++k) {
    for (Index t = 0; t < signals.rows(); ++t)
      positions(t, k) = position_at(positions_[k], rows.numbers[t]);
  }
  const auto multiply = [&](Index k, std::size_t gear) {
    const auto position = positions.col(static_cast<Index>(gear)).array();
    signals.col(k).array() *= position;
    // The ratio is that of rest over 1 - s, and so is the current that it draws.
    if (is_current_[k]) signals.col(k).array() /= 1 - position;
  };
  for (Index k = 0; k < count(); ++k) multiply(k, owners_[k]);
  for (const auto& [k, gear] : partners_) multiply(k, gear);
  return linalg::side_by_side({signals, rows.values});
}

Matrix GearSignals::slopes(const Eigen::VectorXcd& at) const {
  Matrix all = Matrix::Zero(std::ssize(positions_), count());
  for (Index k = 0; k < count() - std::ssize(partners_); ++k)
    all(static_cast<Index>(owners_[k]), k) = mixtures_.col(k).cwiseProduct(at).sum();
  return all;
}

}  // namespace gridid::screen
