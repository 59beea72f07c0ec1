#include "linalg/lasso_admm.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "linalg/products.hpp"

namespace gridid::linalg {
namespace {

/// A sweep lingers on its first levels, and ever longer, as the dual settles there.
constexpr int kSlowLevels = 9;
constexpr int kCloseLevels = 6;  ///< a factor of 4 apart; the others are a factor of 10

int iterations_at(int level, int sweep) {
  if (level >= kSlowLevels) return 3;
  return static_cast<int>(std::pow(1.5, sweep) * (level == 0 ? 12 : 6));
}

}  // namespace

LassoAdmm::LassoAdmm(LassoProblem problem)
    : problem_(std::move(problem)),
      origin_(problem_.origin()),
      unit_prices_(problem_.weights / 2),
      z_(problem_.loss->proximal(0, origin_)),
      dual_(Matrix::Zero(z_.rows(), z_.cols())),
      best_(origin_) {
  unit_prices_.matrix().diagonal() *= 2;
  // The threshold lambda w / rho then starts above the size of most entries.
  lowest_rho_ = 0.06 / std::max((z_.array().abs() / problem_.weights.array()).mean(), 1e-100);
}

// The residual at x, scaled until it is feasible, is a point of the dual problem.
double LassoAdmm::dual_value(const Matrix& x, const Matrix& gradient) const {
  const double excess = std::sqrt((gradient.array().abs2() / unit_prices_.square()).maxCoeff());
  const double scale = std::min(1.0, lambda_ / excess);
  return scale * ((2 - scale) * problem_.loss->value(x) - real_dot(gradient, x - origin_));
}

double LassoAdmm::iterate(double rho, int iterations, bool certify) {
  constexpr double kRelaxation = 1.8;
  double bound = 0;
  for (int left = iterations; left > 0; --left) {
    const Matrix centre = z_ - dual_ * (0.5 / rho);
    const Matrix x = problem_.loss->proximal(rho, centre);
    if (certify && left == 1) bound = dual_value(x, 2 * rho * (centre - x));
    for (Eigen::Index j = 0; j < x.cols(); ++j) {
      for (Eigen::Index i = j; i < x.rows(); ++i) {
        const std::complex<double> wanted =
            kRelaxation * (x(i, j) - z_(i, j)) + 2.0 * z_(i, j) - centre(i, j) - origin_(i, j);
        const double threshold = lambda_ * unit_prices_(i, j) * (0.5 / rho);
        const double size = std::norm(wanted);
        const double cut = size > threshold * threshold ? threshold / std::sqrt(size) : 1;
        z_(j, i) = z_(i, j) = origin_(i, j) + (1 - cut) * wanted;
        dual_(j, i) = dual_(i, j) = 2 * rho * cut * wanted;
      }
    }
  }
  return bound;
}

void LassoAdmm::keep_if_better(Certificate& certificate) {
  const double penalty =
      lambda_ * unit_prices_.isInf().select(0, unit_prices_ * z_.array().abs2().sqrt()).sum();
  const double loss = problem_.loss->value(z_);
  if (!(loss + penalty < certificate.objective())) return;
  certificate.loss = loss;
  certificate.penalty = penalty;
  best_ = z_;
}

Certificate LassoAdmm::solve(double lambda, double tolerance) {
  if (lambda_ > 0) dual_ *= lambda / lambda_;
  lambda_ = lambda;
  const double steepest = problem_.loss->largest_curvature();
  Certificate certificate{.loss = std::numeric_limits<double>::max()};
  const int most_sweeps = tolerance >= kPathTolerance ? 4 : 8;
  for (int sweep = 0; sweep < most_sweeps && certificate.relative_gap() > tolerance; ++sweep) {
    double rho = std::min(lambda * lowest_rho_, steepest / 1000);
    Matrix settled;
    for (int level = 0; rho < steepest; ++level) {
      const double bound = iterate(rho, iterations_at(level, sweep), level < kSlowLevels);
      certificate.bound = std::max(certificate.bound, bound);
      if (certificate.relative_gap() <= tolerance) return certificate;
      if (level < kCloseLevels) settled = dual_;
      rho *= level < kCloseLevels ? 4 : 10;
    }
    // At a high rho the dual is mostly rounding.
    dual_ = std::move(settled);
    keep_if_better(certificate);
  }
  return certificate;
}

}  // namespace gridid::linalg
