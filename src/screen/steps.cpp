#include "screen/steps.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "base/median.hpp"
#include "linalg/normal_equations.hpp"
#include "linalg/real_products.hpp"

namespace gridid::screen {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Measures differences between samples as `Steps` describes. Each device is first turned back by
/// its own voltages' angle, which leaves magnitudes and powers, and nothing of its clock.
class Gauge {
 public:
  Gauge(const CleanSamples& samples, const Relations& relations,
        const recording::SampleLayout& layout)
      : drivers_(relations.driving()),
        voltages_(relations.voltages()),
        means_(samples.means()),
        to_power_(relations.balance - relations.drivers),
        devices_(relations.channels()) {
    double usual = 0;
    for (Index k = 0; k < to_power_.size(); ++k) {
      const Index current = supplies_.emplace_back(relations.order[relations.drivers + k]);
      const auto own = std::ranges::find(voltages_, layout.channels[current].node,
                                         [&](Index one) { return layout.channels[one].node; });
      to_power_(k) = own == voltages_.end() ? 0 : std::conj(means_(*own));
      usual += std::abs(to_power_(k)) * relations.rms(current) / double(to_power_.size());
    }
    if (usual > 0) to_power_ /= usual;
    const auto bus_of = [&](Index channel) {
      return layout.nodes[layout.channels[channel].node].bus;
    };
    std::map<std::string, Index> first_voltages;
    for (Index k = 0; k < std::ssize(voltages_); ++k)
      first_voltages.try_emplace(bus_of(voltages_[k]), k);
    for (Index k = 0; k < relations.channels(); ++k) devices_[k] = first_voltages[bus_of(k)];
  }

  [[nodiscard]] Index causes() const { return 2 * std::ssize(drivers_); }
  [[nodiscard]] Index size() const {
    return causes() + std::ssize(voltages_) + 2 * to_power_.size();
  }

  /// For each row, the causes and then the measures.
  [[nodiscard]] MatrixXd parts_of(Matrix differences) const {
    const Matrix relative =
        differences(Eigen::all, voltages_) * means_(voltages_).cwiseInverse().asDiagonal();
    for (Index k = 0; k < differences.cols(); ++k)
      differences.col(k) -= Complex(0, 1) * means_(k) * relative.col(devices_[k]).imag();
    const Matrix drivers = differences(Eigen::all, drivers_);
    const Matrix powers = differences(Eigen::all, supplies_) * to_power_.asDiagonal();
    MatrixXd parts(differences.rows(), size());
    parts << drivers.real(), drivers.imag(), relative.real(), -powers.imag(), powers.real();
    return parts;
  }

  void learn(const MatrixXd& gram) {
    // A steady power factor repeats a current's parts, and an angle that was taken out is 0.
    constexpr double kRidge = 1e-10;
    coefficients_ = linalg::solve_normal_equations(
                        gram.topLeftCorner(causes(), causes()).cast<Complex>(),
                        gram.topRightCorner(causes(), size() - causes()).cast<Complex>(), kRidge)
                        .real();
  }

  /// One column for each row.
  [[nodiscard]] MatrixXd jumps(const MatrixXd& parts) const {
    return (parts.rightCols(size() - causes()) -
            linalg::real_product(parts.leftCols(causes()), coefficients_))
        .transpose();
  }

 private:
  std::vector<Index> drivers_;
  std::vector<Index> voltages_;
  std::vector<Index> supplies_;
  Eigen::VectorXcd means_;
  Eigen::VectorXcd to_power_;
  std::vector<Index> devices_;  ///< for each channel, the place of one voltage of its bus
  MatrixXd coefficients_;
};

VectorXd robust_deviations(const MatrixXd& jumps) {
  constexpr double kOverMedianSize = 1.4826;
  VectorXd deviations(jumps.rows());
  for (Index k = 0; k < jumps.rows(); ++k) {
    const VectorXd sizes = jumps.row(k).cwiseAbs();
    deviations(k) = kOverMedianSize * base::median_of(sizes);
  }
  return deviations;
}

/// So many probes for each cause leave a share of them enough for a regression.
constexpr Index kRowsForCause = 8;

/// Taps that hunt move in so many samples that they bend the regression, and pass for its noise.
/// The third of the probes that it fits best has fewer of them.
void concentrate(Gauge& gauge, const MatrixXd& probes, const Steps& steps) {
  constexpr int kRounds = 4;
  constexpr double kKept = 1.0 / 3;
  if (probes.rows() < kRowsForCause * gauge.causes()) return;
  const auto sizes_by = [&](const Gauge& one) -> VectorXd {
    return one.jumps(probes).topRows(std::ssize(steps.voltages)).colwise().norm();
  };
  const auto typical_of = [](const VectorXd& sizes) {
    return base::quantile({sizes.begin(), sizes.end()}, kKept);
  };
  Gauge trial = gauge;
  VectorXd sizes = sizes_by(trial);
  const double before = typical_of(sizes);
  for (int round = 0; round < kRounds; ++round) {
    const double typical = typical_of(sizes);
    std::vector<Index> best;
    for (Index k = 0; k < sizes.size(); ++k) {
      if (sizes(k) <= typical) best.push_back(k);
    }
    trial.learn(linalg::real_gram(probes(best, Eigen::all)));
    sizes = sizes_by(trial);
  }
  if (2 * typical_of(sizes) < before) gauge = std::move(trial);
}

/// Whether it is beyond so many standard deviations, and this share of the least operation.
bool stands_out(const Steps& steps, const VectorXd& jump, double sigmas, double share) {
  const VectorXd clear = (jump.array().abs() > sigmas * steps.noise.array()).select(jump, 0);
  return steps.rises(clear).cwiseAbs().maxCoeff() > share * kLeastRise ||
         steps.reactive(clear) > share * kLeastBank;
}

}  // namespace

Steps find_steps(const CleanSamples& samples, const Relations& relations,
                 const recording::SampleLayout& layout) {
  // Bounds on the memory.
  constexpr Index kProbes = 1000;
  constexpr std::size_t kMostInLane = 4000;
  Steps steps{relations.voltages(), relations.balance - relations.drivers};
  const Index count = std::ssize(steps.voltages);
  struct Lane {
    MatrixXd gram;
    std::vector<Eigen::RowVectorXd> probes{};
    std::map<Index, Eigen::RowVectorXd> suspects{};
  };
  Gauge gauge(samples, relations, layout);
  std::vector<Lane> lanes(samples.lanes(), {MatrixXd::Zero(gauge.size(), gauge.size())});
  Lane& all = lanes.front();
  const Index stride =
      std::max<Index>(samples.count() / std::max(kProbes, kRowsForCause * gauge.causes()), 1);
  samples.replay([&](std::size_t lane, const SampleRows& rows) {
    const auto [numbers, differences] = samples.differences(rows);
    if (numbers.empty()) return;
    const MatrixXd parts = gauge.parts_of(differences);
    lanes[lane].gram += linalg::real_gram(parts);
    for (Index k = 0; k < parts.rows(); ++k) {
      if (numbers[k] % stride == 0 || k == 0) lanes[lane].probes.emplace_back(parts.row(k));
    }
  });
  for (std::size_t k = 1; k < lanes.size(); ++k) {
    all.gram += std::exchange(lanes[k].gram, {});
    std::ranges::move(lanes[k].probes, std::back_inserter(all.probes));
  }
  MatrixXd probes(std::ssize(all.probes), gauge.size());
  for (Index k = 0; k < probes.rows(); ++k) probes.row(k) = all.probes[k];
  gauge.learn(all.gram);
  concentrate(gauge, probes, steps);
  const MatrixXd probed = gauge.jumps(probes);
  steps.noise = robust_deviations(probed);
  if (steps.supplies > 0) {
    constexpr double kAllButFew = 0.97;
    const VectorXd powers = probed.bottomRows(steps.supplies).cwiseAbs().colwise().maxCoeff();
    steps.frequent_power = base::quantile({powers.begin(), powers.end()}, kAllButFew);
  }

  // The jumps bend that regression, so the suspects are judged by one without them.
  samples.replay([&](std::size_t lane, const SampleRows& rows) {
    const auto [numbers, differences] = samples.differences(rows);
    if (numbers.empty()) return;
    const MatrixXd parts = gauge.parts_of(differences);
    const MatrixXd jumps = gauge.jumps(parts);
    for (Index k = 0; k < parts.rows() && lanes[lane].suspects.size() < kMostInLane; ++k) {
      if (stands_out(steps, jumps.col(k), 5, 0.7)) lanes[lane].suspects[numbers[k]] = parts.row(k);
    }
  });
  for (std::size_t k = 1; k < lanes.size(); ++k) all.suspects.merge(lanes[k].suspects);
  if (all.suspects.empty()) return steps;
  MatrixXd suspects(std::ssize(all.suspects), gauge.size());
  for (Index k = 0; const auto& [number, row] : all.suspects) suspects.row(k++) = row;
  all.gram -= linalg::real_gram(suspects);
  steps.wander = all.gram.block(gauge.causes(), gauge.causes(), count, count) /
                 static_cast<double>(samples.count());
  gauge.learn(all.gram);
  steps.noise = robust_deviations(gauge.jumps(probes));
  const MatrixXd jumps = gauge.jumps(suspects);
  std::vector<Index> kept;
  for (Index k = 0; const auto& [number, row] : all.suspects) {
    if (stands_out(steps, jumps.col(k), 7, 1)) {
      steps.samples.push_back(number);
      kept.push_back(k);
    }
    ++k;
  }
  steps.jumps = jumps(Eigen::all, kept);
  return steps;
}

}  // namespace gridid::screen
