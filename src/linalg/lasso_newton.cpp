#include "linalg/lasso_newton.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "base/matrix.hpp"
#include "linalg/products.hpp"

namespace gridid::linalg {
namespace {

constexpr int kMostDrops = 3;

double modulus(Complex z) { return std::sqrt(std::norm(z)); }
double dot(Complex a, Complex b) { return a.real() * b.real() + a.imag() * b.imag(); }

/// The upper triangular root of I - (s u^T + u s^T) / 2, for s and u in the unit disc.
Eigen::Matrix2d curvature_root(Complex s, Complex u) {
  constexpr double kFloor = 1e-13;  // keeps it definite under rounding
  const double first = std::sqrt(1 + kFloor - s.real() * u.real());
  const double mixed = -(s.real() * u.imag() + s.imag() * u.real()) / 2 / first;
  const double last = std::max(1 + kFloor - s.imag() * u.imag() - mixed * mixed, kFloor);
  return (Eigen::Matrix2d() << first, mixed, 0, std::sqrt(last)).finished();
}

}  // namespace

LassoNewton::LassoNewton(LassoProblem problem)
    : problem_(std::move(problem)),
      residual_(problem_.loss->apply(problem_.fixed) - problem_.loss->target()),
      gradient_(2 * problem_.loss->correlate(residual_)),
      largest_lambda_((gradient_.array().abs() / problem_.weights.array()).maxCoeff()) {}

double LassoNewton::price(const Place& place) const {
  return lambda_ * problem_.weights(place.row, place.column);
}

Certificate LassoNewton::certificate() const {
  double penalty = 0;
  for (const Unknown& unknown : working_) penalty += price(unknown.place) * modulus(unknown.value);
  return {.loss = residual_.squaredNorm(), .penalty = penalty, .bound = bound_};
}

double LassoNewton::admit_violators(const Matrix& gradient, bool admit) {
  Eigen::ArrayXXd excess = gradient.array().abs2() / (lambda_ * problem_.weights.array()).square();
  const auto clear = [&](const Place& place) {
    excess(place.row, place.column) = excess(place.column, place.row) = 0;
  };
  for (const Unknown& unknown : working_) clear(unknown.place);
  const double worst = std::sqrt(excess.maxCoeff());
  for (Eigen::Index j = 0; admit && j < excess.cols(); ++j) {
    Eigen::Index i = 0;
    if (excess.col(j).maxCoeff(&i) <= 1) continue;
    working_.push_back({.place = {std::max(i, j), std::min(i, j)}});
    clear(working_.back().place);
  }
  return worst;
}

bool LassoNewton::drop_vanishing(double share, double radius) {
  std::vector<Entry> dropped;
  std::erase_if(working_, [&](const Unknown& unknown) {
    int& drops = drops_(unknown.place.row, unknown.place.column);
    if (drops >= kMostDrops || modulus(unknown.dual) > radius ||
        modulus(unknown.value) >= share * unknown.peak) {
      return false;
    }
    ++drops;
    dropped.push_back({unknown.place, unknown.value});
    return true;
  });
  if (dropped.empty()) return false;
  residual_ -= problem_.loss->apply(dropped);
  gradient_ = 2 * problem_.loss->correlate(residual_);
  return true;
}

double LassoNewton::step_length(const std::vector<Entry>& step, const Matrix& image,
                                double slope) const {
  const double linear = 2 * real_dot(residual_, image);
  const double quadratic = image.squaredNorm();
  const double floor = smoothing_ * smoothing_;
  double length = 1;
  for (int halvings = 0; halvings < 40; ++halvings, length /= 2) {
    double change = length * (linear + length * quadratic);
    for (std::size_t k = 0; k < step.size(); ++k) {
      const Complex z = price(step[k].place) * working_[k].value;
      const Complex dz = length * price(step[k].place) * step[k].value;
      change += dot(dz, 2.0 * z + dz) /
                (std::sqrt(std::norm(z + dz) + floor) + std::sqrt(std::norm(z) + floor));
    }
    if (change <= 1e-4 * length * slope) break;
  }
  return length;
}

// With z = p y and u = z / sqrt(|z|^2 + mu^2), optimality is gradient + p u = 0. Newton's method on
// that alone crawls for a small mu; with the dual as an unknown of its own, it takes full steps.
bool LassoNewton::step(bool admit) {
  const Eigen::Index count = std::ssize(working_);
  std::vector<Place> support;
  std::vector<Eigen::Matrix2d> roots;
  Eigen::VectorXcd duals(count);
  Eigen::VectorXcd downhill(count);
  for (Eigen::Index k = 0; k < count; ++k) {
    const Unknown& unknown = working_[k];
    const double p = price(unknown.place);
    const double smoothed = std::sqrt(std::norm(p * unknown.value) + smoothing_ * smoothing_);
    duals(k) = p * unknown.value / smoothed;
    support.push_back(unknown.place);
    roots.emplace_back(p / std::sqrt(2 * smoothed) * curvature_root(unknown.dual, duals(k)));
    downhill(k) = -(gradient_(unknown.place.row, unknown.place.column) + p * duals(k)) / 2.0;
  }
  const auto solved = problem_.loss->solve(support, roots, downhill);
  if (!solved || !solved->allFinite()) return false;

  std::vector<Entry> step;
  double worst = 1;
  for (Eigen::Index k = 0; k < count; ++k) {
    const Complex change = (*solved)(k);
    step.push_back({support[k], change});
    const Eigen::Vector2d turn =
        roots[k].transpose() * (roots[k] * Eigen::Vector2d(change.real(), change.imag()));
    duals(k) += 2 / price(support[k]) * Complex(turn(0), turn(1));
    worst = std::max(worst, modulus(duals(k)));
  }
  const Matrix image = problem_.loss->apply(step);
  const double length = step_length(step, image, -2 * downhill.dot(*solved).real());
  const Matrix full_residual = residual_ + image;
  const Matrix full_gradient = 2 * problem_.loss->correlate(full_residual);
  residual_ += length * image;
  gradient_ = (1 - length) * gradient_ + length * full_gradient;
  double aligned = 0;
  for (Eigen::Index k = 0; k < count; ++k) {
    Unknown& unknown = working_[k];
    unknown.value += length * step[k].value;
    unknown.peak = std::max(unknown.peak, modulus(unknown.value));
    unknown.dual = duals(k) / std::max(1.0, modulus(duals(k)));
    aligned += price(unknown.place) * dot(duals(k), unknown.value);
  }
  // The residual of the full step, scaled until it is feasible, is a point of the dual problem.
  worst = std::max(worst, admit_violators(full_gradient, admit && length >= 0.5));
  bound_ =
      std::max(bound_, residual_.squaredNorm() - (residual_ - full_residual / worst).squaredNorm() +
                           aligned / worst);
  return true;
}

std::optional<Certificate> LassoNewton::solve(double lambda, double tolerance,
                                              std::size_t most_unknowns) {
  lambda_ = lambda;
  bound_ = working_.empty() && lambda >= largest_lambda_ ? residual_.squaredNorm() : 0;
  Certificate now = certificate();
  if (now.relative_gap() == 0) return now;
  drops_.setZero(problem_.weights.rows(), problem_.weights.cols());
  if (working_.empty()) admit_violators(gradient_, true);
  // Smoothing costs each unknown up to mu, so this keeps it to a tenth of `total`.
  const auto smoothing_for = [&](double total) {
    return 0.1 * total / std::max(1.0, static_cast<double>(working_.size()));
  };
  smoothing_ = smoothing_for(now.penalty > 0 ? now.penalty : now.loss);
  LassoNewton best = *this;
  bool admit = true;
  const int most_steps = tolerance >= kPathTolerance ? 50 : 300;
  for (int steps = 0; steps < most_steps; ++steps) {
    if (working_.size() > most_unknowns || !step(admit)) return std::nullopt;
    now = certificate();
    if (now.objective() < best.certificate().objective()) best = *this;
    // Once within the tolerance, what only the smoothing keeps from 0 is set to 0.
    admit = now.relative_gap() > tolerance;
    if (admit) {
      smoothing_ = std::clamp(smoothing_for(std::min(now.objective() - bound_, now.penalty)),
                              smoothing_ / 10, smoothing_);
      drop_vanishing(0.03, 0.5);
    } else if (tolerance >= kPathTolerance || !drop_vanishing(0.3, 0.99)) {
      break;
    }
  }
  // Dropping an entry that cancelled a collinear one raises the objective, at times for good.
  if (best.certificate().objective() < (1 - tolerance) * certificate().objective()) {
    *this = std::move(best);
  }
  return certificate();
}

Matrix LassoNewton::solution() const {
  Matrix y = problem_.origin();
  for (const Unknown& unknown : working_) set_entries(y, {{unknown.place, unknown.value}});
  return y;
}

}  // namespace gridid::linalg
