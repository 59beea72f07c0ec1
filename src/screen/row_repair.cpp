#include "screen/row_repair.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <random>
#include <utility>

#include "base/constants.hpp"
#include "base/matrix.hpp"
#include "linalg/products.hpp"
#include "screen/cells.hpp"

namespace gridid::screen {
namespace {

using Eigen::VectorXcd;

/// Squared deviations: of a spike, and of a residual that is worth a closer look.
constexpr double kSpike = 50;
constexpr double kSuspect = 12;

/// Takes the part along the orthonormal `basis` out of `v`. Twice, since most of `v` may cancel.
void project_out(const std::vector<VectorXcd>& basis, VectorXcd& v) {
  for (int sweep = 0; sweep < 2; ++sweep) {
    for (const VectorXcd& unit : basis) v -= unit * unit.dot(v);
  }
}

}  // namespace

/// What no values of some unknown cells can explain, in deviations.
struct RowRepair::Residual {
  VectorXcd values;
  std::vector<VectorXcd> basis;  ///< of the unknown cells' signatures

  [[nodiscard]] double misfit() const {
    const Index free = values.size() - std::ssize(basis);
    return values.squaredNorm() / static_cast<double>(std::max<Index>(free, 1));
  }
};

std::vector<Index> gaps_in(const Eigen::RowVectorXcd& sample) {
  std::vector<Index> gaps;
  for (Index k = 0; k < sample.size(); ++k) {
    if (is_missing(sample(k))) gaps.push_back(k);
  }
  return gaps;
}

RowRepair::RowRepair(const Relations& relations, std::optional<Texture> texture)
    : relations_(&relations),
      texture_(texture),
      signatures_(relations.whitener.rightCols(relations.followers()).transpose()),
      lengths_(signatures_.colwise().squaredNorm()) {
  constexpr Index kSums = 8;
  const Index followers = relations.followers();
  const Index sums = std::min(kSums, followers);
  sketch_ = Matrix::Zero(relations.channels(), sums);
  const double weight = std::sqrt(static_cast<double>(sums) / static_cast<double>(followers));
  for (Index k = 0; k < followers; ++k) {
    const auto scrambled = static_cast<double>(k * k);
    sketch_.col(k % sums) +=
        relations.whitener.col(relations.drivers + k) * std::polar(weight, scrambled);
  }
}

double RowRepair::misfit_limit() const {
  const auto followers = static_cast<double>(relations_->followers());
  return 2 + 6 / std::sqrt(followers) + 15 / followers;
}

Matrix RowRepair::whiten(Matrix values) const {
  for (std::complex<double>& value : values.reshaped()) {
    if (is_missing(value)) value = 0;
  }
  return linalg::product(relations_->whitener, values, linalg::As::transpose,
                         linalg::As::transpose);
}

RowRepair::Residual RowRepair::residual(const VectorXcd& whitened,
                                        const std::vector<Index>& unknown) const {
  const Relations& relations = *relations_;
  Residual left{whitened.tail(relations.followers()), {}};
  for (const Index channel : unknown) {
    VectorXcd unit = signatures_.col(channel);
    const double length = unit.norm();
    project_out(left.basis, unit);
    if (unit.norm() > 1e-9 * length) left.basis.push_back(unit.normalized());
  }
  project_out(left.basis, left.values);

  // A regression errs more on a sample that it has not seen, and more still on unusual loads.
  VectorXcd drivers = whitened.head(relations.drivers);
  std::vector<VectorXcd> unknown_drivers;
  for (const Index channel : unknown) {
    if (relations.place[channel] >= relations.drivers) continue;
    VectorXcd unit = relations.whitener.row(channel).head(relations.drivers).transpose();
    project_out(unknown_drivers, unit);
    unknown_drivers.push_back(unit.normalized());
  }
  project_out(unknown_drivers, drivers);
  const auto samples = static_cast<double>(relations.samples);
  left.values /= std::sqrt((samples + drivers.squaredNorm()) /
                           (samples - static_cast<double>(relations.channels())));
  return left;
}

RowRepair::Verdict RowRepair::examine(Eigen::RowVectorXcd sample) const {
  const Index most = std::clamp<Index>(relations_->followers() / 3, 1, 8);
  std::vector<std::pair<Index, double>> suspects;
  Residual left = residual(whiten(sample), gaps_in(sample));
  while (std::ssize(suspects) < most) {
    // The fall in the residual if a cell is let go: its leave-one-out deviation, squared.
    Matrix directions(left.values.size(), std::ssize(left.basis) + 1);
    directions.col(0) = left.values;
    for (Index k = 1; k < directions.cols(); ++k) directions.col(k) = left.basis[k - 1];
    const Eigen::ArrayXXd along =
        linalg::product(signatures_, directions, linalg::As::adjoint).array().abs2();
    const Eigen::ArrayXd lengths = lengths_ - along.rightCols(along.cols() - 1).rowwise().sum();
    const Eigen::ArrayXd falls = (lengths > 1e-12 * lengths_).select(along.col(0) / lengths, 0.0);
    Index channel = 0;
    const double fall = falls.maxCoeff(&channel);
    if (!(fall > kSpike)) break;
    suspects.emplace_back(channel, fall);
    sample(channel) = base::kNan;
    left = residual(whiten(sample), gaps_in(sample));
  }
  Verdict verdict{{}, left.misfit() <= 2 * misfit_limit()};
  for (const auto& [channel, fall] : suspects) {
    if (fall > kSpike * left.misfit()) verdict.spikes.push_back(channel);
  }
  // Several at once are a device whose angle leapt, and not all its channels show that.
  if (texture_ && texture_->has_axes && verdict.spikes.size() > 1) verdict.fits = false;
  return verdict;
}

bool RowRepair::has_outlier(const Matrix& values) const {
  const Eigen::VectorXd largest = linalg::product(values, sketch_).cwiseAbs2().rowwise().maxCoeff();
  for (Index row = 0; row < values.rows(); ++row) {
    if (largest(row) < kSuspect) continue;
    const Verdict verdict = examine(values.row(row));
    if (!verdict.fits || !verdict.spikes.empty()) return true;
  }
  return false;
}

std::vector<RowRepair::Verdict> RowRepair::judge(const Matrix& values) const {
  const Matrix whitened = whiten(values);
  std::vector<Verdict> verdicts(values.rows());
  for (Index row = 0; row < values.rows(); ++row) {
    const std::vector<Index> gaps = gaps_in(values.row(row));
    if (!can_fill(std::ssize(gaps))) continue;
    const Residual left = residual(whitened.col(row), gaps);
    if (left.values.cwiseAbs2().maxCoeff() > kSuspect) verdicts[row] = examine(values.row(row));
  }
  return verdicts;
}

Eigen::VectorXd RowRepair::misfits(const Matrix& values) const {
  const Matrix whitened = whiten(values);
  Eigen::VectorXd all(values.rows());
  for (Index row = 0; row < values.rows(); ++row) {
    const std::vector<Index> gaps = gaps_in(values.row(row));
    all(row) = can_fill(std::ssize(gaps)) ? residual(whitened.col(row), gaps).misfit() : base::kNan;
  }
  return all;
}

void RowRepair::fill(Matrix& values, const std::vector<Index>& rows, Index first) const {
  if (rows.empty()) return;
  const Matrix whitened = whiten(values(rows, Eigen::all));
  const std::optional<Bridge> bridge =
      texture_ ? std::optional(Bridge(values, *relations_)) : std::nullopt;
  for (Index k = 0; k < std::ssize(rows); ++k) {
    const std::vector<Index> gaps = gaps_in(values.row(rows[k]));
    std::vector<Bridge::Guess> guesses(gaps.size());
    if (bridge)
      std::ranges::transform(gaps, guesses.begin(),
                             [&](Index channel) { return bridge->guess(rows[k], channel); });
    values(rows[k], gaps) = draw(whitened.col(k), gaps, guesses, first + rows[k]).transpose();
  }
}

VectorXcd RowRepair::draw(const VectorXcd& whitened, const std::vector<Index>& gaps,
                          const std::vector<Bridge::Guess>& guesses, Index seed) const {
  const Relations& relations = *relations_;
  const Index count = std::ssize(gaps);
  // With [A b] = Q [R c], the density of the cells x is that of R x + c being white.
  Matrix system = Matrix::Zero(relations.channels() + count, count + 1);
  for (Index k = 0; k < count; ++k) {
    system.col(k).head(relations.channels()) = relations.whitener.row(gaps[k]).transpose();
    system(relations.channels() + k, k) = guesses[k].weight;
    system(relations.channels() + k, count) = -guesses[k].weight * guesses[k].value;
  }
  system.col(count).head(relations.channels()) = whitened;
  const Matrix r = linalg::triangular_factor(std::move(system));
  Matrix parts = Matrix::Zero(count, 2);
  parts.col(0) = -r.col(count).head(count);
  if (!relations.is_exact()) {
    std::mt19937 random(seed);
    std::normal_distribution<double> normal(0, std::sqrt(0.5));
    for (std::complex<double>& cell : parts.col(1)) cell = {normal(random), normal(random)};
  }
  for (auto part : parts.colwise())
    r.topLeftCorner(count, count).triangularView<Eigen::Upper>().solveInPlace(part);
  const Eigen::ArrayXcd means = parts.col(0);
  Eigen::ArrayXcd noise = parts.col(1);
  for (Index k = 0; k < count && texture_; ++k) {
    // Without a draw, what a load's current misses acts as an unmeasured load does.
    if (relations.place[gaps[k]] < relations.loads) {
      noise(k) = 0;
    } else if (texture_->has_axes) {
      noise(k) = Complex(0, std::numbers::sqrt2) * means(k) * (noise(k) / means(k)).imag();
    }
  }
  const VectorXcd cells = means + noise;
  return (relations.rms(gaps).array() > 0).select(cells, 0);
}

}  // namespace gridid::screen
