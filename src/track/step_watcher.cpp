#include "track/step_watcher.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <set>
#include <utility>

#include "base/constants.hpp"
#include "base/median.hpp"
#include "estimate/whitener.hpp"
#include "linalg/products.hpp"
#include "linalg/subspace.hpp"
#include "track/alignment.hpp"

namespace gridid::track {
namespace {

using Eigen::VectorXcd;
using Kind = Cause::Kind;

/// In minus log-probability: a place within this of the best is alike, and one beyond that ruled
/// out.
constexpr double kAlike = 3;
constexpr double kRuledOut = 9;

// Over what one node usually draws.
/// A step up to this is an ordinary one, and up to that still a load's.
constexpr double kOrdinaryLoad = 4;
constexpr double kLargestLoad = 6;
/// No bank is smaller.
constexpr double kLeastBank = 2;

bool is_reactive(Complex power) {
  constexpr double kMostLosses = 0.25;
  return std::abs(power.real()) < kMostLosses * std::abs(power.imag());
}

/// Whether more samples could tell the two apart.
bool differ(const CauseFit& a, const CauseFit& b) { return (a.left - b.left).squaredNorm() > 1; }

std::vector<std::string> without(const std::vector<std::string>& all,
                                 const std::vector<std::string>& some) {
  std::vector<std::string> rest;
  std::ranges::set_difference(all, some, std::back_inserter(rest));
  return rest;
}

}  // namespace

StepWatcher::StepWatcher(Model model, Mask hidden, EventHandler on_event,
                         const MonitorOptions& options)
    : given_(std::move(model)),
      hidden_(std::move(hidden)),
      branch_currents_(options.branch_currents),
      on_event_(std::move(on_event)),
      most_samples_(std::min<Index>(options.samples, StepNoise::kWindows.back())),
      alarm_sigmas_(estimate::sigmas_for(options.false_alarm_rate)),
      gaps_(given_.nodes) {}

void StepWatcher::begin(const VectorXcd& voltages, const VectorXcd& currents) {
  const auto known = [&](const VectorXcd& values) -> Matrix {
    return (values.array().isFinite() && !hidden_).select(values, 0);
  };
  board_.emplace(with_source(given_, {known(voltages), known(currents), 1}));
  response_.emplace(
      *board_, sensors_.emplace(board_->model(), hidden_, voltages, currents, branch_currents_));
  noise_.emplace(2 * sensors_->size());
  response_->operate_at(sensors_->read(voltages, currents));
  for (std::size_t k = 0; const network::BusNodes& bus : board_->parts().buses) {
    const VectorXcd own = response_->voltages()(bus.nodes);
    const Complex power = linalg::product(bus.shunt, own).col(0).dot(own);
    if (is_reactive(power) && std::abs(power) > kLeastBank * usual_load())
      shunts_.push_back({k, bus.shunt});
    ++k;
  }
  dead_ = sensors_->dead_buses(voltages);
}

void StepWatcher::feed(double time, const VectorXcd& voltages, const VectorXcd& currents) {
  const std::size_t number = summary_.samples++;
  if (!sensors_ && !(hidden_.select(0, voltages).array().abs() > 0).any()) return;
  if (!sensors_) begin(voltages, currents);
  VectorXcd supplied = VectorXcd::Zero(currents.size());
  supplied(sensors_->currents()) = currents(sensors_->currents());
  const Sample sample =
      gaps_.read(number, time, hidden_.select(0, voltages), supplied, [&](Event event) {
        event.samples_used = summary_.samples - event.sample;
        summary_.sensor_problems += event.state == EventState::sensor ? 1 : 0;
        on_event_(event);
      });
  const Complex missing(base::kNan, base::kNan);
  const Frame frame{number, time,
                    sensors_->read(sample.missing.voltage.select(missing, voltages),
                                   sample.missing.current.select(missing, currents)),
                    sensors_->dead_buses(sample.values.voltages)};
  if (!known_in(frame.reading).empty()) take(frame);
}

void StepWatcher::finish() {
  if (pending_) settle(*std::exchange(pending_, std::nullopt), false);
}

MonitorSummary StepWatcher::summary() const {
  MonitorSummary summary = summary_;
  if (!noise_) return summary;
  const Eigen::VectorXd variances =
      noise_->covariance(1).diagonal().head(sensors_->voltages().size());
  summary.noise = std::sqrt(base::median_of(variances));
  return summary;
}

double StepWatcher::limit() const {
  return 2 * estimate::noise_bound(static_cast<double>(sensors_->size()), alarm_sigmas_);
}

void StepWatcher::take(const Frame& frame) {
  if (!pending_) return watch(frame);
  // Of the first step's squares: so much is another event, or the end of this one.
  constexpr double kLeastShare = 0.25;
  const double squares = noise_->squares_of(frame.reading - pending_->readings.back());
  if (frame.dead != pending_->first.dead ||
      squares > std::max(limit(), kLeastShare * pending_->squares)) {
    rank(*pending_);
    settle(*std::exchange(pending_, std::nullopt), true);
    return watch(frame);
  }
  pending_->readings.push_back(frame.reading);
  const Index count = std::ssize(pending_->readings);
  if (count < most_samples_ && std::ranges::count(StepNoise::kWindows, count) == 0) return;
  rank(*pending_);
  const std::vector<CauseFit>& ranked = pending_->ranked;
  const auto rival = std::ranges::find_if(
      ranked, [&](const CauseFit& one) { return differ(one, ranked.front()); });
  if (count >= most_samples_ || rival == ranked.end() ||
      rival->cost > ranked.front().cost + kRuledOut)
    settle(*std::exchange(pending_, std::nullopt), false);
}

void StepWatcher::watch(const Frame& frame) {
  if (latest_.empty() || !noise_->is_ready()) return accept(frame);
  Pending step{frame, {frame.reading}, noise_->squares_of(frame.reading - latest_.back())};
  if (frame.dead == dead_ && step.squares < limit()) return accept(frame);
  response_->operate_at(latest_.back());
  step.causes = causes_in(scene_of(frame));
  rank(step);
  if (frame.dead == dead_ && is_ordinary(step)) return accept(frame);
  on_event_({.sample = frame.number,
             .time = frame.time,
             .samples_used = summary_.samples - frame.number});
  pending_ = std::move(step);
}

void StepWatcher::accept(const Frame& frame) {
  latest_.push_back(frame.reading);
  if (std::ssize(latest_) > 2 * StepNoise::kWindows.back()) latest_.pop_front();
  dead_ = frame.dead;
  noise_->learn(latest_);
}

Scene StepWatcher::scene_of(const Frame& frame) const {
  return {*board_,
          *sensors_,
          *response_,
          shunts_,
          without(frame.dead, dead_),
          without(dead_, frame.dead)};
}

void StepWatcher::rank(Pending& pending) const {
  const Index after = std::ssize(pending.readings);
  const Index before = std::min(after, std::ssize(latest_));
  pending.ranked = rank_causes(
      pending.causes, scene_of(pending.first),
      mean_of(pending.readings, 0, after) - mean_of(latest_, std::ssize(latest_) - before, before),
      noise_->covariance(before));
}

double StepWatcher::usual_load() const {
  std::vector<double> sizes;
  for (const Complex load : response_->loads()) {
    if (load != 0.0) sizes.push_back(std::abs(load));
  }
  // Many small loads step together by more than one draws.
  constexpr double kLeastShare = 0.004;
  return sizes.empty()
             ? 0
             : std::max(base::median(sizes), kLeastShare * response_->loads().cwiseAbs().sum());
}

/// What it draws more.
Complex StepWatcher::power_of(const CauseFit& found) const {
  return -found.injected().dot(response_->voltages()(found.cause->nodes));
}

/// Whether some load that steps by no more than they all do explains it about as well as anything.
bool StepWatcher::is_ordinary(const Pending& pending) const {
  return std::ranges::any_of(pending.ranked, [&](const CauseFit& one) {
    if (one.cause->kind != Kind::shunt || one.cost > pending.ranked.front().cost + limit() / 2)
      return false;
    const double size =
        one.injected().cwiseProduct(response_->voltages()(one.cause->nodes)).cwiseAbs().sum();
    return size < (is_reactive(power_of(one)) ? kLeastBank : kOrdinaryLoad) * usual_load();
  });
}

std::vector<Change> StepWatcher::changes_of(const CauseFit& found) const {
  const Cause& cause = *found.cause;
  const network::Elements& parts = board_->parts();
  if (cause.kind == Kind::switching) return board_->switchings_of(cause.move);
  if (cause.kind == Kind::sensor) return {};
  if (cause.kind == Kind::tap) {
    const network::SeriesElement& element = parts.series[cause.owner];
    return {{parts.buses[element.from].name, parts.buses[element.to].name, ChangeAction::changed,
             ChangeKind::tap}};
  }
  if (cause.kind == Kind::known_shunt)
    return {{parts.buses[shunts_[cause.owner].bus].name, "", ChangeAction::changed,
             shunts_[cause.owner].kind}};
  const Complex power = power_of(found);
  const double largest =
      std::max(kLargestLoad * usual_load(), 2 * response_->loads()(cause.nodes).cwiseAbs().sum());
  return {{parts.buses[cause.owner].name, "", ChangeAction::changed,
           is_reactive(power)          ? ChangeKind::capacitor
           : std::abs(power) > largest ? ChangeKind::fault
                                       : ChangeKind::load}};
}

Switchboard::Move StepWatcher::move_of(const CauseFit& found) const {
  const Cause& cause = *found.cause;
  if (cause.kind == Kind::shunt)
    return {.nodes = cause.nodes,
            .added =
                (-found.injected().cwiseQuotient(response_->voltages()(cause.nodes))).asDiagonal()};
  if (cause.kind != Kind::tap) return cause.move;
  const network::SeriesElement& element = board_->parts().series[cause.owner];
  const VectorXcd factors =
      1 + linalg::product(cause.move.added, found.amounts.cast<Complex>()).array();
  const Matrix incidence = linalg::side_by_side(
      {-(factors.asDiagonal() * element.ratio), Matrix::Identity(factors.size(), factors.size())});
  return {.nodes = cause.nodes,
          .added = linalg::congruence(incidence.transpose(), element.series) - element.stamp};
}

void StepWatcher::adopt(const CauseFit& found, Event& event) {
  const ChangeKind kind = event.changes.front().kind;
  if (kind == ChangeKind::load) return;
  const Switchboard::Move move = move_of(found);
  if (found.cause->kind == Kind::shunt) shunts_.push_back({found.cause->owner, move.added, kind});
  if (found.cause->kind == Kind::known_shunt && !move.added.isZero(0)) {
    KnownShunt& shunt = shunts_[found.cause->owner];
    shunt.is_on = !shunt.is_on;
    if (kind == ChangeKind::fault)
      shunts_.erase(shunts_.begin() + static_cast<std::ptrdiff_t>(found.cause->owner));
  }
  const SparseMatrix before = board_->model().admittance;
  board_->make(move);
  response_.emplace(*board_, *sensors_);
  event.model = board_->model();
  event.admittance_change = board_->model().admittance - before;
}

void StepWatcher::settle(Pending pending, bool has_passed) {
  // What a cause may leave: so many times the noise, or this share of the step.
  constexpr double kTimesNoise = 3;
  constexpr double kShareOfStep = 0.02;
  Event event{.state = EventState::unexplained,
              .sample = pending.first.number,
              .time = pending.first.time,
              .samples_used = summary_.samples - pending.first.number,
              .message = "no one change of the grid fits it"};
  const CauseFit* best = pending.ranked.empty() ? nullptr : &pending.ranked.front();
  if (best == nullptr ||
      best->left.squaredNorm() > std::max(kTimesNoise * limit(), kShareOfStep * pending.squares)) {
    ++summary_.unexplained;
  } else if (best->cause->kind == Kind::sensor) {
    event.state = EventState::sensor;
    event.message.clear();
    event.problem = has_passed ? SensorProblem::spike : SensorProblem::wrong;
    for (const Index channel : best->cause->nodes)
      event.channels.push_back(sensors_->name_of(channel));
    ++summary_.sensor_problems;
    if (has_passed) return on_event_(event);
  } else {
    event.state = EventState::located;
    event.message.clear();
    event.changes = changes_of(*best);
    std::set<std::string> alike;
    double within = 0;
    double beyond = 0;
    for (const CauseFit& one : pending.ranked) {
      const double odds = std::exp(best->cost - one.cost);
      const bool is_alike = one.cause->kind != Kind::sensor && one.cost < best->cost + kAlike;
      (is_alike ? within : beyond) += odds;
      if (is_alike) alike.insert(changes_of(one).front().from);
    }
    alike.erase(event.changes.front().from);
    event.changes.front().alike.assign(alike.begin(), alike.end());
    event.confidence = within / (within + beyond);
    adopt(*best, event);
    ++summary_.located;
  }
  latest_ = std::move(pending.readings);
  dead_ = std::move(pending.first.dead);
  on_event_(event);
}

}  // namespace gridid::track
