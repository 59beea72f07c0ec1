#include "track/step_noise.hpp"

#include <algorithm>
#include <utility>

#include "track/few_sensors.hpp"

namespace gridid::track {
namespace {

/// So many steps tell each variance to a quarter.
constexpr double kFewestSteps = 30;

}  // namespace

Eigen::VectorXd mean_of(const Readings& readings, Index first, Index count) {
  Eigen::VectorXd sum = readings[first];
  for (Index k = 1; k < count; ++k) sum += readings[first + k];
  return sum / static_cast<double>(count);
}

StepNoise::StepNoise(Index size) { moments_.fill({Eigen::MatrixXd::Zero(size, size)}); }

void StepNoise::learn(const Readings& latest) {
  // Loads are livelier at some hours than at others.
  constexpr double kMemory = 5000;
  const Index end = std::ssize(latest);
  for (std::size_t k = 0; k < kWindows.size() && 2 * kWindows.at(k) <= end; ++k) {
    const Index window = kWindows.at(k);
    auto& [products, count] = moments_.at(k);
    Eigen::VectorXd step =
        mean_of(latest, end - window, window) - mean_of(latest, end - 2 * window, window);
    const Mask is_known = step.array().isFinite();
    step = is_known.select(step, 0);
    count = std::min(count + 1, kMemory);
    // A channel that is silent keeps its variance.
    const Eigen::VectorXd before = products.diagonal();
    for (Index j = 0; j < step.size(); ++j) {
      const Index rest = step.size() - j;
      products.col(j).tail(rest) +=
          (step(j) * step.tail(rest) - products.col(j).tail(rest)) / count;
    }
    products.diagonal() = is_known.select(products.diagonal(), before);
  }
  ++since_factored_;
}

bool StepNoise::is_ready() const { return moments_.front().count >= kFewestSteps; }

Eigen::MatrixXd StepNoise::covariance(Index window) const {
  // No model of a grid is better.
  constexpr double kLeastVariance = 1e-11;
  const auto steps_in = [&](std::size_t k) {
    return moments_.at(k).count / static_cast<double>(kWindows.at(k));
  };
  std::size_t k = 0;
  while (k + 1 < kWindows.size() && kWindows.at(k + 1) <= window && steps_in(k + 1) >= kFewestSteps)
    ++k;
  Eigen::MatrixXd all = moments_.at(k).products.selfadjointView<Eigen::Lower>();
  // From few steps, some directions would seem to have no noise.
  const Eigen::ArrayXd own =
      all.diagonal().array() * (1 + static_cast<double>(all.rows()) / steps_in(k));
  all.diagonal() = (own > 0).select(own, own.maxCoeff()) + kLeastVariance;
  return all;
}

double StepNoise::squares_of(const Eigen::VectorXd& step) {
  constexpr int kStaleAfter = 32;
  std::vector<Index> known = known_in(step);
  if (!factor_ || known != factored_ || since_factored_ >= kStaleAfter) {
    factored_ = std::move(known);
    factor_.emplace(covariance(1)(factored_, factored_));
    since_factored_ = 0;
  }
  return factor_->forward(step(factored_)).squaredNorm();
}

}  // namespace gridid::track
