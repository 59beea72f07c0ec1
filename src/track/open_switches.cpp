#include "track/open_switches.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/constants.hpp"
#include "base/names.hpp"
#include "gridid/error.hpp"
#include "linalg/cholesky.hpp"
#include "linalg/real_products.hpp"
#include "linalg/subspace.hpp"
#include "track/alignment.hpp"
#include "track/few_sensors.hpp"
#include "track/step_noise.hpp"

namespace gridid::track {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using linalg::As;

/// The steps between the means of successive runs of readings.
struct Steps {
  MatrixXd covariance;
  double count = 0;
  VectorXd usual;  ///< reading
};

Steps steps_in(const FewSensors& sensors, const Matrix& voltages, const Matrix& currents) {
  // So many tell the covariance. More samples are averaged, so that loads stand out of the noise.
  constexpr Index kEnoughSteps = 1000;
  constexpr std::size_t kFewest = 50;
  Readings readings;
  for (Index t = 0; t < voltages.rows(); ++t) {
    VectorXd reading = sensors.read(voltages.row(t), currents.row(t));
    if (reading.allFinite()) readings.push_back(std::move(reading));
  }
  if (readings.size() < kFewest) {
    throw TooFewSamplesError(
        fmt::format(
            "too few samples: {} have every sensor, and at least {} are needed; record for longer",
            readings.size(), kFewest),
        kFewest);
  }
  const Index run = 1 + std::ssize(readings) / (2 * kEnoughSteps);
  MatrixXd steps(2 * sensors.size(), std::ssize(readings) / run - 1);
  for (Index k = 0; k < steps.cols(); ++k)
    steps.col(k) = mean_of(readings, (k + 1) * run, run) - mean_of(readings, k * run, run);
  const auto count = static_cast<double>(steps.cols());
  return {linalg::real_gram(steps, As::transpose) / count, count,
          mean_of(readings, 0, std::ssize(readings))};
}

/// Minus the log-likelihood of one step, with the best sizes of the loads' steps and of the noise.
struct Misfit {
  double cost = base::kInfinite;
  double noise = 0;
};

Misfit misfit_of(const Switchboard& board, const FewSensors& sensors, const Steps& steps) {
  // Of a step in active power, that in reactive power apart from it.
  constexpr double kReactiveShare = 0.3;
  // Over the typical variance. Records are rough, and sensors have gains.
  constexpr double kErrorOfModel = 1e-4;
  Response response(board, sensors);
  response.operate_at(steps.usual);
  // Many homes step apart, so a load's variance goes with its size.
  const Eigen::ArrayXd sizes = response.loads().cwiseAbs();
  const Eigen::VectorXcd each =
      (sizes > 0).select(response.load_currents().array() * sizes.rsqrt(), 0);
  const Matrix along = response.by_injection() * each.asDiagonal();
  MatrixXd by_loads = linalg::real_gram(
      sensors.as_readings(linalg::side_by_side({along, Complex(0, kReactiveShare) * along})),
      As::transpose);
  by_loads *= steps.covariance.trace() / by_loads.trace();
  by_loads.diagonal() *= 1 + kErrorOfModel;
  const MatrixXd by_supply = linalg::real_gram(response.by_supply(), As::transpose);
  const auto cost_of = [&](const Eigen::Array2d& scales) {
    MatrixXd covariance = by_supply + scales(0) * by_loads;
    covariance.diagonal().array() += scales(1);
    const linalg::Cholesky factor(std::move(covariance));
    return factor.is_positive() ? factor.half_log_determinant() +
                                      factor.inverse().cwiseProduct(steps.covariance).sum() / 2
                                : base::kInfinite;
  };
  // A search along each scale, by ever finer factors.
  constexpr int kRefinements = 8;
  constexpr double kLeastVariance = 1e-13;
  Eigen::Array2d scales(1, steps.covariance.diagonal().minCoeff() + kLeastVariance);
  double cost = cost_of(scales);
  for (int level = 0; level < kRefinements; ++level) {
    for (Index way = 0; way < 4;) {
      Eigen::Array2d trial = scales;
      trial(way / 2) *= std::exp(std::ldexp(way % 2 == 0 ? 2 : -2, -level));
      const double own = trial(1) < kLeastVariance ? base::kInfinite : cost_of(trial);
      way = own < cost ? 0 : way + 1;
      if (way == 0) std::tie(scales, cost) = std::pair(trial, own);
    }
  }
  return {cost, std::sqrt(scales(1))};
}

std::vector<Switchboard::Move> moves_on(const Switchboard& board) {
  std::vector<Switchboard::Move> moves;
  for (const Switchboard::Transfer& transfer : board.transfers())
    moves.push_back({transfer.element, transfer.tie});
  for (std::size_t k = 0; k < board.ties().size(); ++k) moves.push_back({.closed = k});
  for (std::size_t k = 0; k < board.parts().series.size(); ++k) {
    if (board.is_on_loop(k) && board.kind_of(k) == BranchKind::closed_switch)
      moves.push_back({.opened = k});
  }
  return moves;
}

void add_switchings(const Model& from, const Model& to, ChangeAction action,
                    std::vector<Change>& changes) {
  for (const OpenSwitch& one : from.open_switches) {
    if (std::ranges::none_of(to.open_switches, [&](const OpenSwitch& other) {
          return std::minmax(one.from, one.to) == std::minmax(other.from, other.to);
        }))
      changes.push_back({one.from, one.to, action, ChangeKind::switching});
  }
}

}  // namespace

Update find_open_switches(const Model& model, const Mask& hidden, const Matrix& voltages,
                          const Matrix& currents) {
  // The loads' records are wrong in every step alike, so more steps than this tell no more.
  constexpr double kMostSteps = 100;
  constexpr double kWorthOfMove = 10;
  const auto known = [](const Matrix& values) -> Matrix {
    return values.array().isFinite().select(values, 0).transpose();
  };
  Index first = 0;
  (voltages.array().isFinite().rowwise().count() + currents.array().isFinite().rowwise().count())
      .maxCoeff(&first);
  Switchboard board(
      with_source(model, {known(voltages.row(first)), known(currents.row(first)), 1}));
  const Model before = board.model();
  const FewSensors sensors(before, hidden, voltages.row(first), currents.row(first));
  const Steps steps = steps_in(sensors, voltages, currents);
  const double least_gain = kWorthOfMove / std::min(steps.count, kMostSteps);
  Misfit misfit = misfit_of(board, sensors, steps);
  std::vector<std::string> rivals;
  for (bool has_moved = true; std::exchange(has_moved, false);) {
    const Switchboard start = board;
    const double cost = misfit.cost;
    rivals.clear();
    for (const Switchboard::Move& move : moves_on(start)) {
      Switchboard trial = start;
      trial.make(move);
      const Misfit own = misfit_of(trial, sensors, steps);
      if (own.cost < cost + least_gain) rivals.push_back(base::in_words(start.switchings_of(move)));
      if (own.cost >= std::min(misfit.cost, cost - least_gain)) continue;
      misfit = own;
      board = std::move(trial);
      has_moved = true;
    }
  }
  Update found{board.model(),
               {},
               {.samples = static_cast<std::size_t>(voltages.rows()),
                .explained = rivals.empty(),
                .noise = misfit.noise},
               {}};
  add_switchings(found.model, before, ChangeAction::opened, found.changes);
  add_switchings(before, found.model, ChangeAction::closed, found.changes);
  std::vector<std::string> open;
  for (const OpenSwitch& one : found.model.open_switches) open.push_back(one.from + '-' + one.to);
  found.summary.notices.push_back(
      "most loads have no sensor, so only the switches were checked; open: " +
      (open.empty() ? "none that the model knows" : base::name_some(open)));
  for (const std::string& rival : rivals)
    found.summary.notices.push_back("the sensors cannot tell this from a grid with " + rival);
  return found;
}

}  // namespace gridid::track
