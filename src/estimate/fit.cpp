#include "estimate/fit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "estimate/descent.hpp"
#include "estimate/priors.hpp"
#include "estimate/readings.hpp"
#include "estimate/revision.hpp"
#include "estimate/standard_errors.hpp"

namespace gridid::estimate {
namespace {

/// As a factor on a spread.
constexpr double kNearEnough = 1.3;

/// The factor on the spread of the parameters that share a prior, by MacKay's update.
template <class Belongs>
double likeliest_spread(const Descent& descent, const Eigen::MatrixXd& covariance,
                        const Belongs& belongs) {
  // The 1s stand for a weak belief in the present spread.
  double determined = 1;
  double squares = 1;
  for (Index k = 0; k < covariance.rows(); ++k) {
    if (!belongs(descent.parameters().all[k])) continue;
    determined += 1 - covariance(k, k);
    squares += std::pow(descent.values()(k), 2);
  }
  return std::sqrt(squares / determined);
}

bool is_charging(const Parameter& one) {
  return one.kind == Parameter::Kind::shunt && one.shunt == network::Shunt::charging;
}

/// In spreads of its prior. What seems a transformer's capacitance is the lines' too.
double mean_charging(const network::Network& network, const Descent& descent) {
  if (std::ranges::none_of(network.elements, &network::Element::is_line)) return 0;
  double volt_amperes = 0;
  double spreads = 0;
  for (const Parameter& one : descent.parameters().all) {
    if (one.kind != Parameter::Kind::shunt || one.port != one.other_port) continue;
    const network::Bus& bus = network.buses[one.owner];
    const double spread = one.unit.imag() * bus.volts * bus.volts;
    const double value = spread * descent.values()(&one - descent.parameters().all.data());
    if (is_charging(one)) {
      volt_amperes += value;
      spreads += spread;
    } else if (one.shunt == network::Shunt::stray && bus.stray_siemens == 0) {
      volt_amperes += value;
    }
  }
  return spreads > 0 ? volt_amperes / spreads : 0;
}

/// Returns whether it stays, as the factor is between `least` and near enough.
bool rescale(double& spread, double factor, double least) {
  // Below this, neither a gain nor a line's charging matters.
  constexpr double kNegligibleSpread = 5e-6;
  constexpr double kLongestStride = 5;
  if (factor < kNearEnough && (factor > least || spread < kNegligibleSpread)) return true;
  spread *= std::clamp(factor, 1 / kLongestStride, kLongestStride);
  return false;
}

bool learn_spreads(Problem& problem, const Descent& descent, const Eigen::MatrixXd& covariance) {
  // All lines charge with one sign, so a prior as narrow as their scatter would bias them all.
  constexpr double kWiderThanMean = 3;
  bool settled = rescale(problem.network.charging_per_ohm,
                         std::max(likeliest_spread(descent, covariance, is_charging),
                                  kWiderThanMean * mean_charging(problem.network, descent)),
                         1 / (2 * kWiderThanMean));
  for (const bool of_voltages : {true, false}) {
    const double factor = likeliest_spread(descent, covariance, [&](const Parameter& one) {
      return one.kind == Parameter::Kind::gain &&
             std::cmp_less(one.owner, problem.network.nodes()) == of_voltages;
    });
    settled &= rescale(of_voltages ? problem.gains.voltage_spread : problem.gains.current_spread,
                       factor, 1 / kNearEnough);
  }
  return settled;
}

/// What a round must gain to be worth another.
double negligible_gain(const Problem& problem, const Descent& descent, const Fit& found) {
  // That of moving each parameter by a tenth of its standard error.
  constexpr double kByEachParameter = 0.005;
  // A misfit far above the noise, or far below it, has no floor to reach, and falls ever more
  // slowly.
  constexpr double kShareOfRest = 0.2;
  const bool is_trace = found.dispersion < problem.least_dispersion / 2;
  return descent.dispersion() *
             (1 + kByEachParameter * static_cast<double>(descent.values().size())) +
         kShareOfRest * (is_trace ? descent.misfit() : found.excess);
}

/// Whether the data is exact and less than its rounding is left, which no round can improve on.
bool leaves_only_rounding(const Problem& problem, const Fit& found) {
  // In per unit: no sensor is so fine.
  constexpr double kRoundingAtMost = 1e-9;
  return found.dispersion < problem.least_dispersion && typical_noise(problem) < kRoundingAtMost;
}

/// The curvature of a rough start sends two impedances in series apart as far as their priors
/// allow. The priors then follow them, and the fit does not find back.
bool needs_caution(int round, double dispersion, const FitOptions& options) {
  constexpr int kFirstRounds = 3;
  constexpr double kRough = 100;  // ten times the noise
  return round < std::min(kFirstRounds, options.most_rounds - 1) && dispersion > kRough;
}

}  // namespace

Fit fit(Problem& problem, const FitOptions& options) {
  if (problem.gains.are_fitted() && problem.gains.corrections.size() == 0)
    problem.gains.corrections.setZero(problem.channels());
  const double freedom = freedom_of(problem);
  Fit found{.likelihoods = likelihoods_of(problem)};
  constexpr double kMoreThanNoise = 2;
  const auto is_only_noise = [&](double misfit) {
    return options.is_trial ? excess_of(misfit, freedom) == 0 : misfit < kMoreThanNoise * freedom;
  };
  if (!is_only_noise(misfit_of(found.likelihoods)) && weigh_means(problem, false))
    found.likelihoods = likelihoods_of(problem);
  double dispersion = std::max(misfit_of(found.likelihoods) / freedom, problem.least_dispersion);
  bool was_slow = false;
  bool was_far_off = false;
  bool has_weighed_means = false;
  for (int round = 0;; ++round) {
    if (options.progress) options.progress("fitting", 1 - std::ldexp(1.0, -round));
    const bool keeps_batches = revise_batches(problem, found.likelihoods);
    // Near the minimum the priors stay, or a borderline direction would come and go for ever.
    if (round < 2 || was_far_off) {
      find_idle_directions(problem, found.likelihoods, dispersion);
      if (round > 0) rescale_priors(problem, found.likelihoods, dispersion);
    }
    was_far_off = dispersion > kMoreThanNoise;
    const bool cautious = needs_caution(round, dispersion, options);
    const double before = misfit_of(found.likelihoods);
    Descent descent(problem, list_parameters(problem, options.freedom, cautious),
                    std::move(found.likelihoods));
    const bool has_arrived = descent.run();
    found.likelihoods = descent.likelihoods();
    dispersion = descent.dispersion();
    found.dispersion = descent.misfit() / freedom;
    found.excess = excess_of(descent.misfit(), freedom);

    const bool is_slow =
        std::abs(before - descent.misfit()) < negligible_gain(problem, descent, found);
    const bool is_exact = round > 0 && leaves_only_rounding(problem, found);
    const bool has_stalled =
        (std::exchange(was_slow, is_slow) ? is_slow : is_slow && has_arrived) || is_exact;
    const bool is_last = round + 1 >= options.most_rounds || !std::isfinite(found.dispersion);
    if (!is_last && is_only_noise(descent.misfit()) && !std::exchange(has_weighed_means, true) &&
        weigh_means(problem, true)) {
      found.likelihoods = likelihoods_of(problem);
      continue;
    }
    // The first curvature gives neither spreads nor errors, unless the start was a fit already.
    if (!is_last && (cautious || (round == 0 && !is_slow) || !(has_arrived || has_stalled)))
      continue;
    const Descent::Covariance covariance = descent.covariance();
    const bool keeps_spreads =
        is_exact || found.excess > freedom || learn_spreads(problem, descent, covariance.matrix);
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
