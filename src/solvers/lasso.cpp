#include "solvers/lasso.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "solvers/products.hpp"

namespace gridid {
namespace {

using Complex = std::complex<double>;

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

Lasso::Lasso(LassoLoss& loss, Eigen::MatrixXd weights, std::vector<Entry> fixed)
    : loss_(&loss),
      weights_(std::move(weights)),
      fixed_(std::move(fixed)),
      residual_(loss.apply(fixed_) - loss.target()),
      gradient_(2 * loss.correlate(residual_)) {
  for (const auto& [place, value] : fixed_) {
    weights_(place.row, place.column) = weights_(place.column, place.row) =
        std::numeric_limits<double>::infinity();
  }
  largest_lambda_ = (gradient_.array().abs() / weights_.array()).maxCoeff();
}

double Lasso::price(const Place& place) const {
  return lambda_ * weights_(place.row, place.column);
}

double Lasso::penalty() const {
  double sum = 0;
  for (const Unknown& unknown : working_) sum += price(unknown.place) * modulus(unknown.value);
  return sum;
}

double Lasso::objective() const { return residual_.squaredNorm() + loss_->constant() + penalty(); }

double Lasso::admit_violators(const Matrix& gradient, bool admit) {
  Eigen::ArrayXXd excess = gradient.array().abs2() / (lambda_ * weights_.array()).square();
  const auto clear = [&](const Place& place) {
    excess(place.row, place.column) = excess(place.column, place.row) = 0;
  };
  for (const Unknown& unknown : working_) clear(unknown.place);
  const double worst = std::sqrt(excess.maxCoeff());
  for (Eigen::Index j = 0; admit && j < excess.cols(); ++j) {
    for (int n = 0; n < 1; ++n) {
      Eigen::Index i = 0;
      if (excess.col(j).maxCoeff(&i) <= 1) continue;
      working_.push_back({.place = {std::max(i, j), std::min(i, j)}});
      clear(working_.back().place);
    }
  }
  return worst;
}

bool Lasso::drop_vanishing(double inside) {
  std::vector<Entry> dropped;
  std::erase_if(working_, [&](const Unknown& unknown) {
    int& drops = drops_(unknown.place.row, unknown.place.column);
    if (drops >= 3 || modulus(unknown.dual) > inside ||
        modulus(unknown.value) >= 0.3 * unknown.peak) {
      return false;
    }
    ++drops;
    dropped.push_back({unknown.place, unknown.value});
    return true;
  });
  if (dropped.empty()) return false;
  residual_ -= loss_->apply(dropped);
  gradient_ = 2 * loss_->correlate(residual_);
  return true;
}

double Lasso::step_length(const std::vector<Entry>& step, const Matrix& image, double slope) const {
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

std::optional<double> Lasso::newton_step() {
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
  const auto solved = loss_->solve(support, roots, downhill);
  if (!solved || !solved->allFinite()) return std::nullopt;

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
  const Matrix image = loss_->apply(step);
  const double length = step_length(step, image, -2 * downhill.dot(*solved).real());
  const Matrix full_residual = residual_ + image;
  const Matrix full_gradient = 2 * loss_->correlate(full_residual);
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
  worst = std::max(worst, admit_violators(full_gradient, length >= 0.5));
  const double gap =
      (residual_ - full_residual / worst).squaredNorm() + penalty() - aligned / worst;
  return gap;
}

double Lasso::solve(double lambda, double tolerance) {
  lambda_ = lambda;
  if (working_.empty() && lambda >= largest_lambda_) return 0;
  drops_.setZero(weights_.rows(), weights_.cols());
  if (working_.empty()) admit_violators(gradient_, true);
  const auto each = [&](double total) {
    return total / std::max(1.0, static_cast<double>(working_.size()));
  };
  smoothing_ = 0.1 * each(penalty() > 0 ? penalty() : residual_.squaredNorm());
  double relative = 1;
  int steps = 0;
  for (; steps < 300; ++steps) {
    const std::optional<double> gap = newton_step();
    if (!gap) break;
    relative = *gap / objective();
    if (relative <= tolerance) {
      if (tolerance > 1e-5 || !drop_vanishing(0.999)) break;
      relative = 1;
      continue;
    }
    smoothing_ = std::clamp(0.1 * each(std::min(*gap, penalty())), 0.1 * smoothing_, smoothing_);
    drop_vanishing(0.9);
  }
  return relative;
}

Matrix Lasso::solution() const {
  std::vector<Entry> entries = fixed_;
  for (const Unknown& unknown : working_) entries.push_back({unknown.place, unknown.value});
  Matrix y = Matrix::Zero(weights_.rows(), weights_.cols());
  set_entries(y, entries);
  return y;
}

}  // namespace gridid
