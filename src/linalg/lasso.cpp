#include "linalg/lasso.hpp"

#include <algorithm>
#include <limits>
#include <utility>

namespace gridid::linalg {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr std::size_t kNoLimit = std::numeric_limits<std::size_t>::max();

LassoProblem pose(LassoLoss& loss, Eigen::MatrixXd weights, std::vector<Entry> fixed) {
  for (const auto& [place, value] : fixed) {
    weights(place.row, place.column) = weights(place.column, place.row) = kInfinity;
  }
  return {&loss, std::move(weights), std::move(fixed)};
}

/// ADMM has one step size for all entries. That suits equal weights, and there it soon overtakes
/// Newton's method; adaptive weights span too many decades.
std::size_t most_for_newton(const Eigen::MatrixXd& weights) {
  const bool are_equal = (weights.array() == weights.minCoeff() || weights.array().isInf()).all();
  return are_equal ? weights.rows() : kNoLimit;
}

}  // namespace

Lasso::Lasso(LassoLoss& loss, Eigen::MatrixXd weights, std::vector<Entry> fixed)
    : problem_(pose(loss, std::move(weights), std::move(fixed))),
      newton_(problem_),
      reached_(newton_.largest_lambda()) {}

std::optional<Certificate> Lasso::descend(double lambda, double tolerance,
                                          std::size_t most_unknowns) {
  while (reached_ > 20 * lambda) {
    if (!newton_.solve(reached_ / 10, kPathTolerance, most_unknowns)) return std::nullopt;
    reached_ /= 10;
  }
  const std::optional<Certificate> found = newton_.solve(lambda, tolerance, most_unknowns);
  if (found) reached_ = std::min(reached_, lambda);
  return found;
}

double Lasso::solve(double lambda, double tolerance) {
  if (!admm_) {
    const auto found = descend(lambda, tolerance, most_for_newton(problem_.weights));
    if (found) return found->relative_gap();
    admm_.emplace(problem_);
  }
  const Certificate first_order = admm_->solve(lambda, tolerance);
  if (first_order.relative_gap() <= tolerance || tolerance >= kPathTolerance) {
    return first_order.relative_gap();
  }
  const auto second_order = descend(lambda, tolerance, kNoLimit);
  if (!second_order || second_order->relative_gap() > first_order.relative_gap()) {
    return first_order.relative_gap();
  }
  admm_.reset();
  return second_order->relative_gap();
}

bool Lasso::follow_path(double lambda) {
  if (most_for_newton(problem_.weights) == kNoLimit) {
    // A meshed grid of three-phase lines has some 6 entries for each node.
    constexpr std::size_t kMostPerNode = 12;
    const auto nodes = static_cast<std::size_t>(problem_.weights.rows());
    return descend(lambda, kPathTolerance, kMostPerNode * nodes).has_value();
  }
  solve(lambda, kPathTolerance);
  return true;
}

Matrix Lasso::solution() const { return admm_ ? admm_->solution() : newton_.solution(); }

}  // namespace gridid::linalg
