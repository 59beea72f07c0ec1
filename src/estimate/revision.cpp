#include "estimate/revision.hpp"

#include <algorithm>
#include <cmath>

#include "base/median.hpp"

namespace gridid::estimate {
namespace {

/// A robust loss: a sample that misses by more than noise can has the less weight the more it does.
/// Returns whether the weights have settled.
bool reweigh(Batch& batch, const Likelihood& likelihood, double equations) {
  const Eigen::ArrayXd misfits = likelihood.misfit_by_column().array() / batch.weights.array();
  const double typical = base::median_of(misfits);
  const double bound = typical / equations * noise_bound(equations, 4);
  const Eigen::VectorXd before = batch.weights;
  batch.weights = (bound / misfits.max(bound)).square();
  return (batch.weights - before).cwiseAbs().maxCoeff() < 0.1;
}

/// Takes the estimates of what has no sensor for its readings, so that its prior has no pull.
void fill_in_hidden(const Problem& problem, Batch& batch, const Likelihood& likelihood) {
  for (Index node = 0; node < problem.hidden.size(); ++node) {
    if (!problem.hidden(node)) continue;
    batch.window.voltages.row(node) = likelihood.as_read(likelihood.truth().voltages.row(node));
  }
}

/// Turns each meter's voltage to its estimated angle, and its current alike, which keeps P and Q.
/// Returns whether that is by less than the noise.
bool turn_unclocked(const Problem& problem, Batch& batch, const Likelihood& likelihood) {
  bool is_settled = true;
  for (Index node = 0; node < problem.unclocked.size(); ++node) {
    if (!problem.unclocked(node)) continue;
    auto voltage = batch.window.voltages.row(node).array();
    Matrix turns = likelihood.as_read(likelihood.truth().voltages.row(node)).array() / voltage;
    turns.array() /= turns.array().abs();
    is_settled &=
        (voltage * (turns.array() - 1)).abs2().mean() < std::pow(batch.noise.voltage(node), 2);
    voltage *= turns.array();
    batch.window.currents.row(node).array() *= turns.array();
  }
  return is_settled;
}

/// Raises a band's noise until it leaves the `wanted` misfit a sample. Returns whether it did
/// already.
bool raise_noise(Batch& batch, const Likelihood& likelihood, double wanted) {
  const double factor = std::max(std::sqrt(likelihood.misfit() / batch.window.samples / wanted),
                                 1 / batch.noise_raised_by);
  batch.noise_raised_by *= factor;
  batch.noise.voltage *= factor;
  batch.noise.current *= factor;
  batch.noise.axes *= factor;
  return std::abs(std::log(factor)) < 0.05;
}

}  // namespace

bool revise_batches(Problem& problem, std::vector<Likelihood>& likelihoods) {
  bool is_settled = true;
  for (std::size_t k = 0; k < likelihoods.size(); ++k) {
    Batch& batch = problem.batches[k];
    const bool is_robust = batch.weights.size() > 0;
    const bool may_drift = batch.noise_raised_by > 0;
    if (!is_robust && !may_drift && !problem.hidden.any() && !problem.unclocked.any()) continue;
    fill_in_hidden(problem, batch, likelihoods[k]);
    is_settled &= turn_unclocked(problem, batch, likelihoods[k]);
    if (is_robust) is_settled &= reweigh(batch, likelihoods[k], problem.equations());
    if (may_drift) is_settled &= raise_noise(batch, likelihoods[k], problem.equations());
    likelihoods[k] = Likelihood(problem, batch);
  }
  return is_settled;
}

bool weigh_means(Problem& problem, bool leaves_only_noise) {
  // The mean sample counts for so little beside the rest that its errors do no harm. Those are
  // about 300 times theirs, as a voltage varies by that share.
  constexpr double kLeastSteadyWeight = 1e-5;
  // Even if the model leaves only noise, no mean is finer than a program's tolerances.
  constexpr double kFinestMean = 1e-9;
  bool has_changed = false;
  for (Batch& batch : problem.batches) {
    const double mean = batch.window.coherent_part().voltages.norm();
    // Only a band that holds the mean has so much in one combination.
    if (batch.weights.size() > 0 || mean < 0.9 * batch.window.voltages.norm() ||
        mean < problem.network.buses.front().volts)
      continue;
    const double by_noise = std::pow(batch.noise.voltage.norm() / mean / kFinestMean, 2);
    const double weight = leaves_only_noise ? std::max(std::min(by_noise, batch.most_steady_weight),
                                                       kLeastSteadyWeight)
                                            : kLeastSteadyWeight;
    has_changed |= std::abs(std::log(weight / batch.steady_weight)) > 0.1;
    batch.steady_weight = weight;
  }
  return has_changed;
}

}  // namespace gridid::estimate
