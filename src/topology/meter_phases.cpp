#include "topology/meter_phases.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <set>

#include "base/constants.hpp"
#include "base/median.hpp"
#include "base/names.hpp"
#include "gridid/error.hpp"

namespace gridid::topology {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using recording::MeterSignals;

/// Errors are neither independent nor normal, so evidence counts as that of this share of the rows.
constexpr double kIndependentShare = 0.25;

/// One row for each of `series`, and one column for each of `references`.
MatrixXd squares_between(const MatrixXd& series, const MatrixXd& references) {
  MatrixXd squares(series.cols(), references.cols());
  for (Index k = 0; k < references.cols(); ++k)
    squares.col(k) = (series.colwise() - references.col(k)).colwise().squaredNorm();
  return squares;
}

/// Of the clusters that k-means finds from the given ones.
MatrixXd centres_of(const MatrixXd& series, MatrixXd centres, VectorXd& sizes) {
  constexpr int kRounds = 8;
  for (int round = 0; round < kRounds; ++round) {
    const MatrixXd squares = squares_between(series, centres);
    centres.setZero();
    sizes.setZero(centres.cols());
    for (Index k = 0; k < series.cols(); ++k) {
      Index nearest = 0;
      squares.row(k).minCoeff(&nearest);
      centres.col(nearest) += series.col(k);
      ++sizes(nearest);
    }
    centres = centres * sizes.cwiseMax(1).cwiseInverse().asDiagonal();
  }
  return centres;
}

/// The supply's voltages, from the meters alone: up to three that differ by more than noise.
MatrixXd supplies_among(const MatrixXd& series) {
  // A start that far out is of another phase, and not yet a bad meter.
  constexpr double kFarShare = 0.9;
  // Splitting noise parts its means by about what their own noise is.
  constexpr double kClearlyApart = 3;
  MatrixXd centres = series.rowwise().mean();
  while (centres.cols() < std::min<Index>(3, series.cols() / 2)) {
    const VectorXd nearest = squares_between(series, centres).rowwise().minCoeff();
    const double far = base::quantile({nearest.begin(), nearest.end()}, kFarShare);
    MatrixXd more(series.rows(), centres.cols() + 1);
    // A single meter is too noisy to draw others, so the start is the mean of those most like it.
    const VectorXd outward =
        series.col(std::ranges::find(nearest, far) - nearest.begin()) - centres.rowwise().mean();
    const VectorXd along = linalg::real_product(series, outward, linalg::As::transpose);
    const double least = base::quantile({along.begin(), along.end()}, 2 * kFarShare - 1);
    const VectorXd chosen = (along.array() >= least).cast<double>();
    more << centres, linalg::real_product(series, chosen) / chosen.sum();
    VectorXd sizes;
    more = centres_of(series, std::move(more), sizes);
    const double noise = squares_between(series, more).rowwise().minCoeff().mean();
    for (Index a = 0; a < more.cols(); ++a) {
      for (Index b = 0; b < a; ++b) {
        const double by_chance =
            noise * (1 / sizes(a) + 1 / sizes(b) + 4 / static_cast<double>(series.rows()));
        if (!((more.col(a) - more.col(b)).squaredNorm() > kClearlyApart * by_chance))
          return centres;
      }
    }
    centres = std::move(more);
  }
  return centres;
}

/// Where the supply moves all phases alike, the customers' own currents still tell them apart: a
/// voltage falls with those of its phase, and rises with the others through the neutral. Empty
/// unless three groups clearly do that.
MatrixXd evidence_of_neutral(const MeterRegression& regression, const linalg::Ridge::Fit& voltages,
                             const std::vector<Index>& customers) {
  constexpr int kRounds = 6;
  constexpr double kSigmas = 4;
  const Index count = std::ssize(customers);
  const VectorXd& precisions = regression.precisions();
  // The supply's wander errs alike in a whole row, most of which is of other phases.
  MatrixXd falls = -voltages.coefficients(Eigen::all, customers);
  VectorXd middles(count);
  for (Index k = 0; k < count; ++k) middles(k) = base::median_of(VectorXd(falls.row(k)));
  falls.colwise() -= (middles.array() - base::median_of(middles)).matrix();
  Index seed = 0;
  falls.diagonal().cwiseProduct(precisions.cwiseSqrt()).maxCoeff(&seed);
  falls.diagonal().setZero();
  MatrixXd members = MatrixXd::Zero(count, 3);
  for (Index group = 0; group < 3; ++group) {
    members(seed, group) = precisions(seed);
    // The next is the one that rises most with all so far.
    const VectorXd most =
        linalg::real_product(falls, members.leftCols(group + 1), linalg::As::transpose)
            .rowwise()
            .maxCoeff();
    (members.rowwise().sum().array() > 0).select(base::kInfinite, most).minCoeff(&seed);
  }
  MatrixXd shared;
  for (int round = 0; round < kRounds; ++round) {
    const VectorXd weights = members.colwise().sum().cwiseMax(1e-300);
    shared = linalg::real_product(falls, members * weights.cwiseInverse().asDiagonal(),
                                  linalg::As::transpose);
    members.setZero();
    for (Index k = 0; k < count; ++k) {
      Index group = 0;
      shared.row(k).maxCoeff(&group);
      members(k, group) = precisions(k);
    }
  }
  const VectorXd weights = members.colwise().sum();
  if (weights.minCoeff() == 0) return {};
  const MatrixXd left = voltages.residuals(Eigen::all, customers);
  const VectorXd variances =
      (left.colwise() - left.rowwise().mean()).colwise().squaredNorm() / regression.freedom();
  const double error = std::sqrt(base::median_of(variances) / weights.minCoeff());
  const MatrixXd between = linalg::real_product(members * weights.cwiseInverse().asDiagonal(),
                                                shared, linalg::As::transpose);
  for (Index a = 0; a < 3; ++a) {
    const Index b = (a + 1) % 3;
    // Streets of one phase share what lies before them, and that is never negative.
    if (between(a, b) + between(b, a) > -kSigmas * error / std::sqrt(static_cast<double>(count)))
      return {};
  }
  const VectorXd gaps = shared.rowwise().maxCoeff() - shared.rowwise().mean();
  return kIndependentShare * weights.minCoeff() * gaps.cwiseQuotient(variances).asDiagonal() *
         shared;
}

/// The log-likelihood of each customer's being on each of the head's terminals, from their powers.
MatrixXd evidence_of_powers(const MeterSignals& signals, const MeterRegression& regression) {
  const std::vector<Index> heads = signals.heads();
  const MatrixXd relative = relative_volts(signals)(Eigen::all, heads).array() + 1;
  const linalg::Ridge::Fit found =
      regression.fit(signals.powers(Eigen::all, heads).real().cwiseQuotient(relative));
  // Losses and the ridge move a share by so much, however long the recording.
  constexpr double kLeastError = 0.15;
  MatrixXd evidence = MatrixXd::Zero(found.coefficients.rows(), std::ssize(heads));
  for (Index p = 0; p < evidence.cols(); ++p) {
    if (!signals.has_power(heads[p])) continue;
    const Eigen::ArrayXd variances = found.residuals.col(p).squaredNorm() / regression.freedom() /
                                     kIndependentShare / regression.precisions().array();
    evidence.col(p) =
        (found.coefficients.col(p).array() - 0.5) / (variances + kLeastError * kLeastError);
  }
  return evidence;
}

/// The head's labels name the phases. If they are no names of phases, their order does.
std::vector<int> phases_at_head(MeterSignals& signals) {
  std::vector<int> phases;
  for (const Index k : signals.heads())
    phases.push_back(recording::phase_labelled(signals.terminals[k].label));
  if (std::ranges::count(phases, 0) > 0 ||
      std::set(phases.begin(), phases.end()).size() < phases.size()) {
    std::iota(phases.begin(), phases.end(), 1);
    if (phases.size() > 1)
      signals.notices.emplace_back(
          "the head's terminals were taken as phases 1, 2 and 3, in the order of their names");
  }
  for (std::size_t p = 0; const Index k : signals.heads()) signals.terminals[k].phase = phases[p++];
  return phases;
}

std::vector<int> phases_by_records(MeterSignals& signals, const MatrixXd& evidence,
                                   const std::vector<int>& recorded) {
  Eigen::Matrix<double, 3, 4> votes = Eigen::Matrix<double, 3, 4>::Zero();
  for (Index k = 0; k < evidence.rows(); ++k) {
    Index group = 0;
    evidence.row(k).maxCoeff(&group);
    ++votes(group, recorded[k]);
  }
  std::vector<int> names{1, 2, 3};
  std::pair best(-1.0, names);
  do {
    const double agreeing = votes(0, names[0]) + votes(1, names[1]) + votes(2, names[2]);
    if (agreeing > best.first) best = {agreeing, names};
  } while (std::ranges::next_permutation(names).found);
  signals.notices.push_back(fmt::format(
      "without a meter at the head, the customers fall into {} by their voltages, {}",
      evidence.cols() > 1 ? fmt::format("{} phases", evidence.cols()) : "one phase",
      2 * best.first > static_cast<double>(evidence.rows()) ? "named as most records have it"
                                                            : "whose names are arbitrary"));
  best.second.resize(evidence.cols());
  return best.second;
}

/// The terminals of one meter are on different phases, but for the two legs of a split phase.
void assign(MeterSignals& signals, const std::vector<Index>& device, const MatrixXd& evidence,
            const std::vector<int>& phases) {
  const Index count = std::ssize(device);
  const bool are_distinct = count == 3 && phases.size() == 3;
  MatrixXd odds = evidence;
  if (are_distinct) {
    odds.setConstant(-base::kInfinite);
    std::array<Index, 3> order{0, 1, 2};
    do {
      const double sum = evidence(0, order[0]) + evidence(1, order[1]) + evidence(2, order[2]);
      for (Index k = 0; k < 3; ++k) odds(k, order.at(k)) = std::max(odds(k, order.at(k)), sum);
    } while (std::ranges::next_permutation(order).found);
  }
  for (Index k = 0; k < count; ++k) {
    Index best = 0;
    const double most = odds.row(k).maxCoeff(&best);
    signals.terminals[device[k]].phase = phases[best];
    signals.terminals[device[k]].confidence = 1 / (odds.row(k).array() - most).exp().sum();
  }
}

}  // namespace

void find_phases(MeterSignals& signals, const MeterRegression& regression,
                 const linalg::Ridge::Fit& voltages, const std::vector<int>& recorded) {
  const std::vector<Index> customers = signals.customers();
  const std::vector<Index> heads = signals.heads();
  const MatrixXd left = voltages.residuals(Eigen::all, customers);
  const MatrixXd supplies =
      heads.empty() ? supplies_among(left) : voltages.residuals(Eigen::all, heads);
  MatrixXd evidence = -kIndependentShare * regression.freedom() / 2 *
                      squares_between(left, supplies).array().max(1e-300).log();
  if (!heads.empty()) evidence += evidence_of_powers(signals, regression);
  if (heads.empty() && evidence.cols() < 3 && customers.size() > 3) {
    if (MatrixXd better = evidence_of_neutral(regression, voltages, customers); better.size() > 0)
      evidence = std::move(better);
  }
  const std::vector<int> phases =
      heads.empty() ? phases_by_records(signals, evidence, recorded) : phases_at_head(signals);
  for (Index first = 0; const std::vector<Index>& device : signals.devices()) {
    assign(signals, device, evidence.middleRows(first, std::ssize(device)), phases);
    first += std::ssize(device);
  }
  std::vector<std::string> doubted;
  constexpr double kSure = 0.9;
  for (recording::Terminal& one : signals.terminals) {
    if (const int own = recording::phase_labelled(one.label);
        one.is_phasor && std::ranges::count(phases, own) > 0) {
      one.phase = own;
      one.confidence = 1;
    }
    if (one.phase == 0) one.phase = phases.front();
    if (one.confidence < kSure) doubted.push_back(one.meter);
  }
  if (!doubted.empty())
    signals.notices.push_back("their phase is less than 90% sure: " + base::name_some(doubted));
}

}  // namespace gridid::topology
