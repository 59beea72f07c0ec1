#include "estimate/descent.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "base/constants.hpp"
#include "linalg/real_products.hpp"
#include "linalg/tiles.hpp"

namespace gridid::estimate {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// A gain in log-likelihood that is not worth a step: one standard error in all.
constexpr double kNegligibleGain = 0.5;
/// What noise cannot account for is no white noise, so any parameter may explain a share of it by
/// chance. A gain below this share means nothing.
constexpr double kChanceShare = 3e-3;
/// As a share of its variance.
constexpr double kNoiseKnownTo = 0.05;

}  // namespace

double freedom_of(const Problem& problem) {
  const double checks = problem.equations() * problem.samples();
  double fitted = 0;
  for (const network::Element& element : problem.network.elements) {
    if (!element.is_admittance())
      fitted += static_cast<double>(element.units() * (element.units() + 1)) / 2;
  }
  return std::max(checks - fitted, checks / 2);
}

double excess_of(double misfit, double freedom) {
  // With five standard deviations of chance.
  return std::max(0.0, misfit - (1 + kNoiseKnownTo) * freedom - 5 * std::sqrt(freedom));
}

Descent::Descent(Problem& problem, Parameters parameters, std::vector<Likelihood> likelihoods)
    : problem_(problem),
      parameters_(std::move(parameters)),
      freedom_(freedom_of(problem)),
      information_(information_of(problem, parameters_, likelihoods)),
      here_{problem.network, problem.gains.corrections, parameters_.values(),
            std::make_shared<const std::vector<Likelihood>>(std::move(likelihoods))},
      anchor_(here_.likelihoods) {
  here_.misfit = misfit_of(*anchor_);
  for (const linalg::OptionalGroup& group : parameters_.optional)
    chosen_.push_back(!here_.values.segment(group.first, group.size).isZero(0));
}

double Descent::dispersion_for(double misfit) const {
  return std::max(misfit / freedom_, problem_.least_dispersion);
}

double Descent::by_chance() const {
  return kChanceShare * excess_of(dispersion_ * freedom_, freedom_) / dispersion_;
}

double Descent::cost_of(const Point& point) const {
  const double cost = point.misfit / dispersion_ + point.values.squaredNorm() / 2;
  return std::isfinite(cost) ? cost : base::kInfinite;
}

const VectorXd& Descent::slope_at(Point& point) const {
  if (point.slope.size() == 0)
    point.slope = slope_of(problem_, parameters_, *anchor_, *point.likelihoods);
  return point.slope;
}

VectorXd Descent::gradient_at(Point& point) const {
  return slope_at(point)(in_use_) / dispersion_ + point.values(in_use_);
}

VectorXd Descent::spread_out(const VectorXd& in_use) const {
  VectorXd all = VectorXd::Zero(here_.values.size());
  all(in_use_) = in_use;
  return all;
}

Descent::Point Descent::moved(const Point& start, const VectorXd& step) const {
  Point next{start.network, start.corrections, start.values + step, {}};
  parameters_.apply(step, next.network, next.corrections);
  parameters_.clear(chosen_, next.network);
  std::vector<Likelihood> likelihoods;
  likelihoods.reserve(problem_.batches.size());
  for (const Batch& batch : problem_.batches)
    likelihoods.emplace_back(problem_, batch, next.network, next.corrections);
  next.misfit = misfit_of(likelihoods);
  next.likelihoods = std::make_shared<const std::vector<Likelihood>>(std::move(likelihoods));
  return next;
}

MatrixXd Descent::system(const std::vector<Index>& some, double damping) const {
  const auto count = static_cast<int>(some.size());
  MatrixXd lower(count, count);
  linalg::in_tiles(count, 1.0 * count * count, [&](int first, int size) {
    for (int j = first; j < first + size; ++j) {
      lower.col(j).head(j).setZero();
      for (int i = j; i < count; ++i)
        lower(i, j) = information_(some[i], some[j]) * (1 / dispersion_);
      lower(j, j) = (1 + kRidge) * lower(j, j) + 1 + damping;
    }
  });
  return lower;
}

void Descent::factor(double damping) {
  factor_.emplace(system(in_use_, damping));
  is_damped_ = damping > 0;
}

Index Descent::required() const {
  return parameters_.optional.empty() ? here_.values.size() : parameters_.optional.front().first;
}

void Descent::use_chosen() {
  const std::vector<linalg::OptionalGroup>& groups = parameters_.optional;
  in_use_.resize(required());
  std::iota(in_use_.begin(), in_use_.end(), 0);
  for (std::size_t k = 0; k < groups.size(); ++k) {
    for (Index j = 0; chosen_[k] && j < groups[k].size; ++j) in_use_.push_back(groups[k].first + j);
  }
}

void Descent::choose(const VectorXd& pull) {
  std::vector<linalg::OptionalGroup> groups = parameters_.optional;
  for (std::size_t k = 0; k < groups.size(); ++k) {
    // Two devices can explain the same thing, and must not take turns for ever.
    groups[k].log_odds_against =
        (groups[k].log_odds_against + by_chance()) * (chosen_[k] ? 0.5 : 1);
  }
  std::vector<Index> all(here_.values.size());
  std::iota(all.begin(), all.end(), 0);
  factor_.reset();
  factor_.emplace(system(all, 0), required());
  is_damped_ = false;
  chosen_ = linalg::choose_groups(*factor_, pull, groups);
  use_chosen();
  std::vector<Index> optional(in_use_.begin() + required(), in_use_.end());
  for (Index& place : optional) place -= required();
  factor_->extend(optional);
}

VectorXd Descent::plan() {
  const VectorXd& values = here_.values;
  const VectorXd slope = slope_at(here_) / dispersion_;
  const auto curved = [&](const VectorXd& x) -> VectorXd {
    if (x.isZero(0)) return x;
    return (linalg::symmetric_product(information_, x) +
            kRidge * information_.diagonal().cwiseProduct(x)) /
           dispersion_;
  };
  choose(curved(values) - slope);
  if (!factor_->is_positive()) return VectorXd::Zero(values.size());
  VectorXd step = -values;
  step(in_use_).setZero();
  const VectorXd gradient = slope + curved(step) + values;
  return step - spread_out(factor_->solve(gradient(in_use_)));
}

/// No short step leaves a group out, so that takes the whole planned one. If the descent from there
/// does not make up for it, the groups stay.
bool Descent::follow(const VectorXd& planned, const std::vector<bool>& chosen_before) {
  // A group's odds, and what its parameters cost by being free.
  constexpr double kWorthOfGroup = 30;
  double saved = 0;
  for (std::size_t k = 0; k < chosen_.size(); ++k) {
    if (chosen_before[k] && !chosen_[k]) saved += kWorthOfGroup + by_chance();
  }
  if (saved == 0) return descend();
  Point start = std::exchange(here_, moved(here_, planned));
  const bool had_moved = std::exchange(has_moved_, true);
  const bool has_arrived = descend();
  if (cost_of(here_) < cost_of(start) + saved) return has_arrived;
  here_ = std::move(start);
  has_moved_ = had_moved;
  chosen_ = chosen_before;
  use_chosen();
  factor(0);
  return descend();
}

/// The balance of currents is so sharp that the valley is narrow, and a good step ends on its
/// slope. A further one from there, with the same curvature, leads back to the floor.
Descent::Point Descent::corrected(Point trial, double wanted_cost, double damping) const {
  constexpr int kMostCorrections = 3;
  for (int count = 0; count < kMostCorrections; ++count) {
    if (cost_of(trial) <= wanted_cost || std::isinf(cost_of(trial))) break;
    const VectorXd away = (trial.values - here_.values)(in_use_);
    Point next = moved(trial, -spread_out(factor_->solve(gradient_at(trial) + damping * away)));
    if (!(cost_of(next) < cost_of(trial))) break;
    trial = std::move(next);
  }
  return trial;
}

bool Descent::descend() {
  constexpr int kMostSteps = 12;
  double damping = 0;
  double last_gain = base::kInfinite;
  for (int count = 0; count < kMostSteps && factor_->is_positive(); ++count) {
    const VectorXd gradient = gradient_at(here_);
    const VectorXd step = -factor_->solve(gradient);
    const double foretold = (damping * step.squaredNorm() - gradient.dot(step)) / 2;
    const double excess = excess_of(here_.misfit, freedom_) / dispersion_;
    if (!(foretold > kNegligibleGain + kChanceShare * excess)) return damping == 0 || !has_moved_;
    // With the right curvature, each step leaves little for the next.
    if (foretold > last_gain / 2 && damping == 0) return false;
    const double before = cost_of(here_);
    Point trial = corrected(moved(here_, spread_out(step)), before - foretold / 2, damping);
    const double ratio = (before - cost_of(trial)) / foretold;
    if (ratio > 0) {
      here_ = std::move(trial);
      has_moved_ = true;
      last_gain = foretold;
      if (dispersion() < dispersion_ / 10) return true;
    }
    if (ratio > 0.25 && damping == 0) continue;
    if (has_moved_) return false;
    // The curvature along the step, which as damping about halves it.
    damping = std::max(8 * damping, 2 * foretold / step.squaredNorm());
    factor(damping);
  }
  return !has_moved_;
}

bool Descent::run() {
  constexpr int kMostPasses = 8;
  bool has_arrived = false;
  for (int pass = 0; pass < kMostPasses && std::isfinite(here_.misfit); ++pass) {
    dispersion_ = dispersion();
    const std::vector<bool> before = chosen_;
    const VectorXd planned = plan();
    has_arrived = follow(planned, before);
    if (!has_arrived || std::abs(std::log(dispersion() / dispersion_)) < std::log(2.0)) break;
  }
  problem_.network = here_.network;
  problem_.gains.corrections = here_.corrections;
  return has_arrived;
}

Descent::Covariance Descent::covariance() {
  if (is_damped_ || !factor_ || std::abs(dispersion() / dispersion_ - 1) > kNoiseKnownTo) {
    dispersion_ = dispersion();
    if (!factor_) use_chosen();
    factor(0);
  }
  const VectorXd ridge = kRidge / dispersion_ * information_.diagonal()(in_use_);
  const Index size = ridge.size();
  return {factor_->is_positive() ? factor_->inverse() : MatrixXd::Identity(size, size), ridge};
}

}  // namespace gridid::estimate
