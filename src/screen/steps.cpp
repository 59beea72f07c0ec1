#include "screen/steps.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "base/median.hpp"
#include "linalg/products.hpp"
#include "linalg/subspace.hpp"

namespace gridid::screen {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Measures differences between samples as `Steps` describes.
class Gauge {
 public:
  Gauge(const CleanSamples& samples, const Relations& relations,
        const recording::SampleLayout& layout)
      : relations_(relations),
        voltages_(relations.voltages()),
        per_unit_(samples.means()(voltages_).cwiseInverse()),
        to_power_(relations.balance - relations.drivers) {
    double usual = 0;
    for (Index k = 0; k < to_power_.size(); ++k) {
      const Index current = supplies_.emplace_back(relations.order[relations.drivers + k]);
      const auto own = std::ranges::find(voltages_, layout.channels[current].node,
                                         [&](Index one) { return layout.channels[one].node; });
      to_power_(k) = own == voltages_.end() ? 0 : std::conj(samples.means()(*own));
      usual += std::abs(to_power_(k)) * relations.rms(current) / double(to_power_.size());
    }
    if (usual > 0) to_power_ /= usual;
  }

  void learn(const Matrix& gram) { regression_ = regression_on(relations_.driving(), gram); }

  /// One column for each row.
  [[nodiscard]] MatrixXd jumps(const Matrix& differences) const {
    const Matrix left = regression_.residuals(differences);
    const Matrix powers = left(Eigen::all, supplies_) * to_power_.asDiagonal();
    MatrixXd all(left.rows(), std::ssize(voltages_) + 2 * powers.cols());
    all << rises(left), -powers.imag(), powers.real();
    return all.transpose();
  }

  [[nodiscard]] MatrixXd rises(const Matrix& differences) const {
    return (differences(Eigen::all, voltages_) * per_unit_.asDiagonal()).real();
  }

 private:
  const Relations& relations_;
  std::vector<Index> voltages_;
  std::vector<Index> supplies_;
  Eigen::VectorXcd per_unit_;
  Eigen::VectorXcd to_power_;
  ChannelRegression regression_;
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
    Matrix gram;
    Matrix probes;
    Matrix wander;
    std::map<Index, Eigen::RowVectorXcd> suspects{};
  };
  const Index channels = relations.channels();
  std::vector<Lane> lanes(samples.lanes(), {Matrix::Zero(channels, channels), Matrix(0, channels),
                                            Matrix::Zero(count, count)});
  Lane& all = lanes.front();
  const Index stride = 1 + samples.count() / kProbes;
  samples.replay([&](std::size_t lane, const SampleRows& rows) {
    const auto [numbers, differences] = samples.differences(rows);
    if (numbers.empty()) return;
    lanes[lane].gram += linalg::gram(differences);
    std::vector<Index> probed;
    for (Index k = 0; k < differences.rows(); ++k) {
      if (numbers[k] % stride == 0 || k == 0) probed.push_back(k);
    }
    lanes[lane].probes = linalg::stacked(lanes[lane].probes, differences(probed, Eigen::all));
  });
  for (std::size_t k = 1; k < lanes.size(); ++k) {
    all.gram += std::exchange(lanes[k].gram, {});
    all.probes = linalg::stacked(all.probes, lanes[k].probes);
  }
  Gauge gauge(samples, relations, layout);
  gauge.learn(all.gram);
  const MatrixXd probed = gauge.jumps(all.probes);
  steps.noise = robust_deviations(probed);
  if (steps.supplies > 0) {
    constexpr double kAllButFew = 0.97;
    const VectorXd powers = probed.bottomRows(steps.supplies).cwiseAbs().colwise().maxCoeff();
    steps.frequent_power = base::quantile({powers.begin(), powers.end()}, kAllButFew);
  }

  // The jumps bend that regression, so the suspects are judged by one without them.
  samples.replay([&](std::size_t index, const SampleRows& rows) {
    auto [numbers, differences] = samples.differences(rows);
    if (numbers.empty()) return;
    Lane& lane = lanes[index];
    const MatrixXd jumps = gauge.jumps(differences);
    for (Index k = 0; k < differences.rows(); ++k) {
      if (!stands_out(steps, jumps.col(k), 5, 0.7)) continue;
      if (lane.suspects.size() < kMostInLane) lane.suspects[numbers[k]] = differences.row(k);
      differences.row(k).setZero();
    }
    lane.wander += linalg::gram(gauge.rises(differences).cast<Complex>());
  });
  for (std::size_t k = 1; k < lanes.size(); ++k) {
    all.wander += lanes[k].wander;
    all.suspects.merge(lanes[k].suspects);
  }
  steps.wander = all.wander.real() / static_cast<double>(samples.count());
  if (all.suspects.empty()) return steps;
  Matrix suspects(std::ssize(all.suspects), channels);
  for (Index k = 0; const auto& [number, row] : all.suspects) suspects.row(k++) = row;
  gauge.learn(all.gram - linalg::gram(suspects));
  steps.noise = robust_deviations(gauge.jumps(all.probes));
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
