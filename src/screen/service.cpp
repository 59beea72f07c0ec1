#include "screen/service.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "linalg/products.hpp"
#include "linalg/subspace.hpp"
#include "screen/arrangements.hpp"

namespace gridid::screen {
namespace {

/// Rows that are compressed whenever they have grown to a few times what they need.
struct Pile {
  bool keeps_axes = false;
  Matrix rows;

  void add(const Matrix& more) {
    constexpr Index kSlack = 4;
    rows = linalg::stacked(rows, more);
    if (rows.rows() > kSlack * rows.cols() * (keeps_axes ? 2 : 1)) compress();
  }

  void compress() {
    rows = keeps_axes ? linalg::factor_by_real_combinations(rows)
                      : linalg::triangular_factor(std::move(rows));
  }
};

/// The signals, the channels, and a column of ones.
Matrix compress_all(const CleanSamples& samples, const GearSignals& signals, double drift_gain,
                    bool keeps_axes) {
  const Index columns = signals.count() + samples.means().size() + 1;
  std::vector<Pile> piles(samples.lanes(), {keeps_axes, Matrix(0, columns)});
  Matrix sums = Matrix::Zero(std::ssize(piles), columns);
  samples.replay([&](std::size_t lane, const SampleRows& rows) {
    const Matrix values =
        linalg::side_by_side({signals.beside(rows), Matrix::Ones(rows.values.rows(), 1)});
    sums.row(static_cast<Index>(lane)) += values.colwise().sum();
    piles[lane].add(drift_gain > 0 ? without_drift(values, drift_gain) : values);
  });
  Pile& all = piles.front();
  for (std::size_t lane = 1; lane < piles.size(); ++lane)
    all.add(std::exchange(piles[lane].rows, {}));
  if (drift_gain > 0) all.add(sums.colwise().sum() / std::sqrt(samples.count()));
  all.compress();
  return std::move(all.rows);
}

struct Parted {
  Matrix along;      ///< the combinations of rows that hold some signals
  Matrix cancelled;  ///< and those in which they cancel
};

Parted parted_by(const Matrix& signals, const Matrix& rows, bool keeps_axes) {
  const Matrix removed = keeps_axes ? linalg::real_and_imaginary(signals) : signals;
  const Matrix both = linalg::triangularised(linalg::side_by_side({removed, rows}), removed.cols());
  return {both.topRightCorner(removed.cols(), rows.cols()),
          both.bottomRightCorner(rows.rows() - removed.cols(), rows.cols())};
}

/// Adds to `rest` what the samples of other arrangements have in common with its own. Both end in a
/// column of ones.
///
/// Of what was switched they only repeat the own samples' errors, which must not pass for evidence.
/// So all rows together weigh as much as the own ones did.
void join(AtRest& rest, const Matrix& other, Index samples, const Relations& relations,
          bool keeps_axes) {
  const auto without_mean = [&](const Matrix& rows) {
    return parted_by(rows.rightCols(1), rows.leftCols(relations.channels()), false).cancelled;
  };
  const Variations own{without_mean(rest.factor), rest.samples};
  const Variations more{without_mean(other), samples};
  const std::optional<Matrix> mixtures = mixtures_of_change(own, more, relations);
  if (!mixtures) return;
  const auto by_change = [&](const Matrix& rows) {
    return parted_by(linalg::product(rows, *mixtures), rows, keeps_axes);
  };
  const double ratio = static_cast<double>(samples) / static_cast<double>(rest.samples);
  // Noise cancels along with the change, and the own samples show how much of it.
  const Matrix common =
      linalg::stacked(by_change(more.rows).cancelled, std::sqrt(ratio) * by_change(own.rows).along);
  Pile all{keeps_axes, std::move(rest.factor)};
  all.add(linalg::side_by_side({common, Matrix::Zero(common.rows(), 1)}));
  all.compress();
  rest.factor = all.rows / std::sqrt(1 + ratio);
  rest.joined = samples;
}

/// A position times a voltage that follows it holds that position's square, which is much like a
/// constant. So the signals take a part of the mean with them. This scales up what is left of that,
/// drops the column of ones, and returns the weight that the mean's greater noise calls for.
double restore_mean(Matrix& factor, Index samples) {
  const Matrix ones = factor.rightCols(1);
  factor.conservativeResize(Eigen::NoChange, factor.cols() - 1);
  const double left = ones.squaredNorm() / static_cast<double>(samples);
  factor += linalg::product((1 / std::sqrt(left) - 1) / ones.squaredNorm() * ones,
                            linalg::product(ones, factor, linalg::As::adjoint));
  return left;
}

Matrix lifts_of(const std::vector<Gear>& gears, const Steps& steps, Index channels) {
  Matrix lifts = Matrix::Zero(std::ranges::count(gears, true, &Gear::is_tap), channels);
  for (Index row = 0; const Gear& gear : gears) {
    if (gear.is_tap)
      lifts(row++, steps.voltages) =
          steps.rises(gear.jump).transpose() / steps.rises(gear.jump).maxCoeff();
  }
  return lifts;
}

std::vector<GearFindings::Move> moves_of(const Gear& gear) {
  std::vector<GearFindings::Move> moves;
  for (const auto& [sample, by] : gear.moves) {
    if (by != 0) moves.push_back({static_cast<std::size_t>(sample), 0, by});
  }
  return moves;
}

}  // namespace

void complete_moves(GearFindings& gear, const std::vector<Gear>& throughout) {
  const auto shared_with = [&](const Gear& other) {
    return std::ranges::count_if(gear.moves, [&](const GearFindings::Move& move) {
      const auto same = other.moves.find(static_cast<Index>(move.sample));
      return same != other.moves.end() && same->second == move.steps;
    });
  };
  const auto best = std::ranges::max_element(throughout, {}, shared_with);
  if (best != throughout.end() && 2 * shared_with(*best) > std::ssize(gear.moves))
    gear.moves = moves_of(*best);
}

AtRest bring_to_rest(const CleanSamples& samples, const std::optional<CleanSamples>& others,
                     const Steps& steps, const std::vector<Gear>& gears, bool keeps_axes,
                     Rest where, const Relations& relations,
                     const recording::SampleLayout& layout) {
  const GearSignals signals(gears, steps, samples, where, relations, layout);
  AtRest rest{
      {}, samples.means().transpose(), {}, measure_drift(samples, signals, relations, layout)};
  if (gears.empty() && !others && !keeps_axes && rest.drift.gain == 0) return rest;
  rest.factor = compress_all(samples, signals, rest.drift.gain, keeps_axes);
  if (signals.count() > 0) {
    const Eigen::VectorXd scales =
        rest.factor.leftCols(signals.count()).colwise().norm().cwiseInverse();
    const Matrix causes = rest.factor.leftCols(signals.count()) * scales.asDiagonal();
    const Matrix channels = rest.factor.rightCols(relations.channels() + 1);
    // The three voltages at a ganged device may differ by nothing but their angles.
    constexpr double kRepeated = 1e-9;
    rest.responses = linalg::stacked(
        rest.responses,
        linalg::product(
            signals.slopes(samples.means()) * scales.asDiagonal(),
            linalg::least_squares(causes, channels.leftCols(relations.channels()), kRepeated)));
    rest.factor = parted_by(causes, channels, keeps_axes).cancelled;
  }
  rest.samples = samples.count();
  if (others) {
    const GearSignals none({}, steps, *others, where, relations, layout);
    join(rest, compress_all(*others, none, rest.drift.gain, keeps_axes), others->count(), relations,
         keeps_axes);
  }
  rest.steady_weight =
      std::min(rest.drift.steady_weight(), restore_mean(rest.factor, rest.samples));
  rest.lifts = lifts_of(gears, steps, relations.channels());
  for (std::size_t k = 0; k < gears.size(); ++k) {
    rest.gears.push_back({moves_of(gears[k]),
                          gears[k].is_tap ? steps.rises(gears[k].jump).maxCoeff() : 1,
                          signals.last_position(k)});
  }
  return rest;
}

}  // namespace gridid::screen
