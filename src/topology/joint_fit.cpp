#include "topology/joint_fit.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <optional>
#include <stdexcept>
#include <utility>

#include "base/matrix.hpp"
#include "gridid/error.hpp"
#include "linalg/sparse_bayes.hpp"
#include "topology/branch_fit.hpp"
#include "topology/state_estimate.hpp"
#include "topology/unknowns.hpp"

namespace gridid::topology {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr int kMostSteps = 25;
constexpr double kNegligibleSpread = 5e-6;

MatrixXd information_of(const std::vector<Unknown>& unknowns, const StateEstimate& state,
                        int threads) {
  const Index count = std::ssize(unknowns);
  MatrixXd information = MatrixXd::Zero(count, count);
#pragma omp parallel for schedule(dynamic, 16) num_threads(threads)
  for (Index b = 0; b < count; ++b) {
    for (Index a = b; a < count; ++a) {
      double sum = 0;
      for (const Term& right : unknowns[b].terms) {
        for (const Term& left : unknowns[a].terms) sum += state.curvature(left, right);
      }
      information(a, b) = sum;
    }
  }
  // Rounding must not turn a direction that only the prior holds into a negative one.
  information.diagonal() *= 1 + 1e-12;
  return information;
}

class JointFitter {
 public:
  JointFitter(const std::vector<recording::Bus>& buses, const FitSettings& settings, int threads,
              const Progress& progress, Network& network)
      : buses_(buses),
        rows_(static_cast<double>(settings.rows)),
        samples_(static_cast<double>(settings.samples)),
        may_add_gains_(settings.may_add_gains),
        threads_(threads),
        progress_(progress),
        network_(network),
        state_(buses, network, samples_) {}

  JointFit run() {
    JointFit fit;
    approach();
    fit.settled = converge();
    // In standard deviations: of chance, and of the 1% to which the noise is known.
    const double excess = (foretold_ - freedom()) / (std::sqrt(freedom()) + 0.01 * freedom());
    if (may_add_gains_ && !network_.has_gains() && excess > 6) {
      constexpr double kFinestClass = 1e-3;
      network_.voltage_corrections.spread = network_.current_corrections.spread = kFinestClass;
      state_ = StateEstimate(buses_, network_, samples_);
      fit.settled = converge();
    }
    fit.dispersion = (fit.settled ? foretold_ : state_.misfit()) / freedom();
    const Numbering at(buses_, network_);
    const auto stored = static_cast<double>(buses_.front().voltage.rows());
    for (std::size_t k = 0; k < buses_.size(); ++k) {
      const auto own = state_.corrections().segment(at.first_node[k], buses_[k].size());
      const double expected = rows_ * static_cast<double>(own.size());
      fit.unexplained.push_back(
          std::max(0.0, stored * own.squaredNorm() - 1.1 * expected - 5 * std::sqrt(expected)));
    }
    record_errors(fit);
    for (std::size_t k = 0; k < buses_.size(); ++k)
      network_.shunts[k] += network_.strays[k] + network_.devices[k];
    network_.strays.clear();
    network_.devices.clear();
    return fit;
  }

 private:
  [[nodiscard]] double freedom() const {
    double equations = 0;
    for (const recording::Bus& bus : buses_) {
      equations +=
          rows_ * double(bus.size()) * ((bus.is_metered ? 1 : 0) - (bus.is_inferred ? 1 : 0));
    }
    const auto fitted = static_cast<double>(unknowns_.first_impedance.back()) / 2;
    return std::max(equations - fitted, equations / 2);
  }

  /// The sharper the likelihood, the nearer a start it needs, so the samples count in stages.
  void approach() {
    constexpr double kForgiving = 1e-6;  // the standard error of a mean voltage, in per unit
    const double all = samples_;
    for (samples_ = std::pow(std::max(network_.noise / kForgiving, 1.0), 2); samples_ < all / 10;
         samples_ *= 100) {
      state_ = StateEstimate(buses_, network_, samples_);
      for (int count = 0; count < 6; ++count) {
        unknowns_ = list_unknowns(buses_, network_);
        step();
        if (state_.misfit() < foretold_ + 10 * freedom()) break;
      }
    }
    samples_ = all;
    if (posterior_) state_ = StateEstimate(buses_, network_, samples_);
  }

  bool converge() {
    damping_ = 0;
    int stalls = 0;
    bool settled = false;
    for (int count = 0; count < kMostSteps && !settled; ++count) {
      if (progress_) progress_("fitting", 1 - std::ldexp(1.0, -count));
      unknowns_ = list_unknowns(buses_, network_);
      // Two devices can explain the same thing, and must not take turns for ever.
      for (std::size_t k = 0; count > 2 && k < unknowns_.optional.size(); ++k) {
        unknowns_.optional[k].log_odds_against += (posterior_->chosen()[k] ? -3 : 3) * (count - 2);
      }
      const double before = state_.misfit();
      step();
      // Far from the optimum, the spreads would be learned from the linear model's errors.
      if (count == 0) continue;
      settled = was_linear();
      if (damping_ == 0) {
        errors_ = posterior_->error_factor();
        if (foretold_ < 2 * freedom() && !learn_spreads()) settled = false;
      }
      if (count > 3 && foretold_ > kMostDispersion * freedom()) break;
      // Damping holds what the data barely determines, whose wandering is what bends the path.
      if (!was_linear() && state_.misfit() - foretold_ > (before - foretold_) / 3 && ++stalls > 1) {
        damping_ = std::max(10.0, 10 * damping_);
      }
    }
    return settled;
  }

  /// One step of Levenberg-Marquardt.
  void step() {
    const std::vector<Unknown>& all = unknowns_.all;
    // Far from the optimum, small devices would only absorb the linear model's errors.
    for (linalg::OptionalGroup& group : unknowns_.optional)
      group.log_odds_against += std::min(3e-9 * state_.misfit(), 1e3);
    state_.linearise();
    VectorXd from(std::ssize(all));
    VectorXd slope = VectorXd::Zero(from.size());
    for (Index k = 0; k < from.size(); ++k) {
      from(k) = all[k].value();
      for (const Term& term : all[k].terms) slope(k) += state_.slope(term);
    }
    MatrixXd information = information_of(all, state_, threads_);
    information.diagonal().array() += damping_;
    const VectorXd pushed = information.selfadjointView<Eigen::Lower>() * from;
    const linalg::SparseBayes& posterior =
        posterior_.emplace(std::move(information), pushed - slope, unknowns_.optional, threads_);
    const VectorXd& to = posterior.solution();
    // At the solution, H (to - from) = -slope - to wherever `to` is free.
    const VectorXd move = to - from;
    foretold_ = state_.misfit() + slope.dot(move) +
                (-to.dot(slope + to) - pushed.dot(move) - damping_ * move.squaredNorm()) / 2;
    const double before = state_.misfit();
    for (int halvings = 0; halvings < 4; ++halvings) {
      for (Index k = 0; k < to.size(); ++k) all[k].set(from(k) + std::ldexp(move(k), -halvings));
      state_ = StateEstimate(buses_, network_, samples_);
      if (state_.misfit() < 2 * before + samples_) break;
    }
  }

  /// Whether the last step ended where its linear model foretold.
  [[nodiscard]] bool was_linear() const {
    // The balance of the mean currents is so sharp that it magnifies any curvature. What counts is
    // that it is off by less than a channel's noise, and that the voltages fit.
    const auto rows = static_cast<double>(buses_.front().voltage.rows());
    return std::abs(state_.misfit() - foretold_) < samples_ &&
           rows * state_.corrections().squaredNorm() < 1.02 * foretold_;
  }

  /// Moves the priors' spreads toward those of greatest evidence (MacKay's update). Returns whether
  /// they have settled.
  bool learn_spreads() {
    const VectorXd variances = errors_.colwise().squaredNorm();
    const auto learn = [&](double& spread, Index begin, Index end, double enough, double margin) {
      const double determined = double(end - begin) - variances.segment(begin, end - begin).sum();
      const double squares = posterior_->solution().segment(begin, end - begin).squaredNorm();
      // The 1 stands for a weak belief in the present spread.
      const double factor =
          std::clamp(std::sqrt((margin * margin * squares + 1) / (determined + 1)), 0.2, 5.0);
      const bool vanishes = factor < 1 && spread < kNegligibleSpread;
      if (vanishes || std::abs(std::log(factor)) < std::log(enough)) return true;
      spread *= factor;
      return false;
    };
    const Unknowns& at = unknowns_;
    // All lines charge with one sign, so a prior as narrow as their scatter would bias them all.
    const bool charging = learn(network_.charging_spread, 0, at.first_ratio, 3, 2);
    const bool voltages = learn(network_.voltage_corrections.spread, at.first_voltage_gain,
                                at.first_current_gain, 1.2, 1);
    const bool currents = learn(network_.current_corrections.spread, at.first_current_gain,
                                at.first_impedance.front(), 1.2, 1);
    return charging && voltages && currents;
  }

  void record_errors(const JointFit& fit) {
    const double dispersion = std::max(fit.dispersion, 1.0);
    for (Index k = unknowns_.first_voltage_gain; k < unknowns_.first_impedance.front(); ++k) {
      const Unknown& gain = unknowns_.all[k];
      *gain.error += gain.axis * gain.spread * errors_.col(k).norm() * std::sqrt(dispersion);
    }
    for (std::size_t k = 0; k < network_.links.size(); ++k) {
      Link& link = network_.links[k];
      const Index begin = unknowns_.first_impedance[k];
      const Index count = unknowns_.first_impedance[k + 1] - begin;
      // As much as stays unexplained at its ends may have gone into its impedances instead.
      const double nearby = std::max(fit.unexplained[link.child], fit.unexplained[link.parent]);
      const double inflation = std::sqrt(std::max(dispersion, nearby / static_cast<double>(count)));
      const auto own = errors_.middleCols(begin, count);
      const MatrixXd root = MatrixXd(own.transpose() * own).llt().matrixL();
      link.impedance_errors.assign(count, 0 * link.impedance);
      for (Index row = 0; row < count; ++row) {
        const Unknown& unknown = unknowns_.all[begin + row];
        for (Index error = 0; error <= row; ++error) {
          Matrix& part = link.impedance_errors[error];
          const Index entry = unknown.entry - link.impedance.data();
          part(entry) += unknown.axis * (unknown.spread * inflation * root(row, error));
          part(unknown.mirror - link.impedance.data()) = part(entry);
        }
      }
    }
  }

  const std::vector<recording::Bus>& buses_;
  double rows_;  ///< of noise, which those of the buses stand for
  double samples_;
  bool may_add_gains_;
  int threads_;
  const Progress& progress_;
  Network& network_;
  StateEstimate state_;
  Unknowns unknowns_;
  std::optional<linalg::SparseBayes> posterior_;
  MatrixXd errors_;  ///< F with the unknowns' covariance F^T F
  double damping_ = 0;
  double foretold_ = 0;  ///< the misfit at the optimum of the last linear model
};

/// Leaves of the separate fits only what is physical.
void prepare(const std::vector<recording::Bus>& buses, double gain_spread, Network& network) {
  network.voltage_corrections.spread = gain_spread;
  for (std::size_t k = 0; k < buses.size(); ++k) {
    network.shunts[k].setZero();
    network.devices.push_back(network.shunts[k]);
    network.voltage_corrections.factors.emplace_back(Eigen::VectorXcd::Ones(buses[k].size()));
    network.voltage_corrections.errors.emplace_back(Eigen::VectorXcd::Zero(buses[k].size()));
  }
  network.strays = network.devices;
  network.current_corrections = network.voltage_corrections;
  for (Link& link : network.links) {
    if (link.flow.isZero(0)) link.uninformed_error = 0;
    if (link.windings == Windings::any) continue;
    link.ratio.imag().setZero();
    if (link.windings == Windings::mixed) drop_idle_phases(link.ratio, 0.02);
    const Matrix line = recording::phase_selector(link.phases, buses[link.parent].phases);
    const bool tapped = (link.ratio - line).cwiseAbs().maxCoeff() > 0.02;
    if (link.windings == Windings::none && !tapped) link.ratio = line;
  }
}

}  // namespace

// Lines fitted one by one show the gains of their two voltage sensors as a ratio off 1. So do
// shunts further on, but seldom on the shortest lines.
double guess_gain_spread(const std::vector<recording::Bus>& buses, const Network& network,
                         std::size_t samples) {
  std::vector<double> offsets;
  for (const Link& link : network.links) {
    if (link.windings != Windings::none || buses[link.parent].is_inferred) continue;
    for (const auto& ratio : link.ratio.rowwise().sum().eval())
      offsets.push_back(std::abs(ratio - 1.0));
  }
  if (offsets.empty()) return 0;
  const auto quartile = offsets.begin() + std::ssize(offsets) / 4;
  std::ranges::nth_element(offsets, quartile);
  const double by_chance = 30 * network.noise / std::sqrt(static_cast<double>(samples));
  return *quartile > std::max(3e-4, by_chance) ? *quartile : 0;
}

JointFit fit_jointly(const std::vector<recording::Bus>& buses, const FitSettings& settings,
                     int threads, const Progress& progress, Network& network) {
  prepare(buses, settings.gain_spread, network);
  try {
    return JointFitter(buses, settings, threads, progress, network).run();
  } catch (const std::domain_error&) {
    throw BadFitError(
        "no grid fits it: the fit of the likeliest one diverges; look for unmeasured loads "
        "or a faulty sensor",
        1);
  }
}

}  // namespace gridid::topology
