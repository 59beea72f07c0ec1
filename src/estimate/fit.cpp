#include "estimate/fit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "estimate/descent.hpp"
#include "estimate/priors.hpp"
#include "estimate/revision.hpp"
#include "estimate/standard_errors.hpp"

namespace gridid::estimate {
namespace {

/// As a factor on a spread.
constexpr double kNearEnough = 1.3;

/// Moves a prior's spread toward that of greatest evidence (MacKay's update), `margin` times wider.
/// Returns whether it is near that already, or at most `enough` times wider.
template <class Belongs>
bool learn_spread(double& spread, const Descent& descent, const Eigen::MatrixXd& covariance,
                  double enough, double margin, const Belongs& belongs) {
  // Below this, neither a gain nor a line's charging matters.
  constexpr double kNegligibleSpread = 5e-6;
  constexpr double kLongestStride = 5;
  // The 1s stand for a weak belief in the present spread.
  double determined = 1;
  double squares = 1;
  for (Index k = 0; k < covariance.rows(); ++k) {
    if (!belongs(descent.parameters().all[k])) continue;
    determined += 1 - covariance(k, k);
    squares += std::pow(margin * descent.values()(k), 2);
  }
  const double factor =
      std::clamp(std::sqrt(squares / determined), 1 / kLongestStride, kLongestStride);
  const bool vanishes = factor < 1 && spread < kNegligibleSpread;
  if (vanishes || (factor * enough > 1 && factor < kNearEnough)) return true;
  spread *= factor;
  return false;
}

bool learn_spreads(Problem& problem, const Descent& descent, const Eigen::MatrixXd& covariance) {
  // All lines charge with one sign, so a prior as narrow as their scatter would bias them all.
  bool settled = learn_spread(
      problem.network.charging_per_ohm, descent, covariance, 3, 2, [](const Parameter& one) {
        return one.kind == Parameter::Kind::shunt && one.shunt == network::Shunt::charging;
      });
  for (const bool of_voltages : {true, false}) {
    double& spread = of_voltages ? problem.gains.voltage_spread : problem.gains.current_spread;
    settled &= learn_spread(spread, descent, covariance, kNearEnough, 1, [&](const Parameter& one) {
      return one.kind == Parameter::Kind::gain &&
             std::cmp_less(one.owner, problem.network.nodes()) == of_voltages;
    });
  }
  return settled;
}

}  // namespace

Fit fit(Problem& problem, const FitOptions& options) {
  if (problem.gains.are_fitted() && problem.gains.corrections.size() == 0)
    problem.gains.corrections.setZero(problem.channels());
  const double freedom = freedom_of(problem);
  Fit found{.likelihoods = likelihoods_of(problem)};
  // Less may be noise that was measured too low.
  constexpr double kMoreThanNoise = 2;
  if (misfit_of(found.likelihoods) > kMoreThanNoise * freedom && weigh_means(problem, false))
    found.likelihoods = likelihoods_of(problem);
  double dispersion = std::max(misfit_of(found.likelihoods) / freedom, problem.least_dispersion);
  bool was_slow = false;
  for (int round = 0;; ++round) {
    if (options.progress) options.progress("fitting", 1 - std::ldexp(1.0, -round));
    const bool keeps_batches = revise_batches(problem, found.likelihoods);
    find_idle_directions(problem, found.likelihoods, dispersion);
    if (round > 0) rescale_priors(problem, found.likelihoods, dispersion);
    const double before = misfit_of(found.likelihoods);
    Descent descent(problem, list_parameters(problem, options.freedom),
                    std::move(found.likelihoods));
    const bool has_arrived = descent.run();
    found.likelihoods = descent.likelihoods();
    dispersion = descent.dispersion();
    found.dispersion = descent.misfit() / freedom;
    found.excess = excess_of(descent.misfit(), freedom);

    // A misfit that noise cannot account for has no floor to reach, and falls ever more slowly.
    const bool is_slow = std::abs(before - descent.misfit()) < dispersion + found.excess / 5;
    const bool has_stalled = std::exchange(was_slow, is_slow) ? is_slow : is_slow && has_arrived;
    const bool is_last = round + 1 >= options.most_rounds || !std::isfinite(found.dispersion);
    if (!is_last && found.dispersion < kMoreThanNoise && weigh_means(problem, true)) {
      found.likelihoods = likelihoods_of(problem);
      continue;
    }
    // The first curvature is that of a rough guess, so it gives neither spreads nor errors.
    if (!is_last && (round == 0 || !(has_arrived || has_stalled))) continue;
    const Descent::Covariance covariance = descent.covariance();
    const bool keeps_spreads =
        found.excess > freedom || learn_spreads(problem, descent, covariance.matrix);
    found.is_settled =
        keeps_batches && keeps_spreads && (has_stalled || (has_arrived && found.excess == 0));
    if (!found.is_settled && !is_last) continue;
    found.unexplained = unexplained_by_bus(problem, found.likelihoods);
    record_errors(problem, descent, covariance, found.unexplained);
    return found;
  }
}

void calibrate(Problem& problem) {
  problem.gains.corrections.setZero(problem.channels());
  // The errors are all but linear in the gains, so the first curvature will do.
  Descent descent(problem, list_parameters(problem, Freedom::gains), likelihoods_of(problem));
  descent.run();
  record_errors(problem, descent, descent.covariance(), {});
}

}  // namespace gridid::estimate
