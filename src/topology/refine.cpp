#include "topology/refine.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <set>
#include <tuple>
#include <utility>

#include "base/median.hpp"
#include "estimate/descent.hpp"
#include "estimate/readings.hpp"
#include "estimate/standard_errors.hpp"
#include "estimate/unmeasured_loads.hpp"
#include "network/branches.hpp"
#include "topology/connections.hpp"
#include "topology/grafts.hpp"
#include "topology/local_search.hpp"
#include "topology/neighbourhood.hpp"
#include "topology/patch.hpp"
#include "topology/relation.hpp"
#include "topology/rewiring.hpp"

namespace gridid::topology {
namespace {

using estimate::Fit;
using estimate::Problem;

/// The share of the excess that a move must remove if it could explain a little of anything.
constexpr double kMostOfIt = 0.75;
/// An element is to blame if one part in so many of the excess lies at its ends.
constexpr double kSeveral = 4;

/// A bound on the work.
constexpr int kMostLoadPasses = 4;

void reopen(Problem& problem) {
  for (network::Element& element : problem.network.elements) element.is_provisional = true;
}

/// In volt-amperes, RMS.
double unmeasured_size(const Problem& problem) {
  double squares = 0;
  for (std::size_t k = 0; k < problem.network.buses.size(); ++k)
    squares += std::pow(problem.load_at(k) * problem.network.buses[k].volts, 2);
  return std::sqrt(squares);
}

/// RMS, in per unit.
double left_of_voltages(const Problem& problem, const Fit& fit) {
  return std::sqrt(fit.dispersion) * typical_noise(problem);
}

class Refiner {
 public:
  Refiner(Problem& problem, int threads, const Progress& progress)
      : problem_(problem), threads_(threads), progress_(progress) {}

  Fit run() {
    constexpr double kNodesForOnePass = 550;
    const auto passes = std::lround(std::clamp(affordable(kNodesForOnePass), 2.0, 16.0));
    for (network::Element& element : problem_.network.elements) element.is_forced = false;
    guessed_ = problem_.network;
    fit_ = fitted(problem_);
    drop_tiny_taps();
    for (int pass = 0; pass < passes; ++pass) {
      if (!place_loads() && !mend()) break;
      guessed_.reset();
    }
    for (int pass = 0; pass < passes; ++pass) {
      if (!open_loop() && !slide(problem_, fit_) && !slide_on_loop()) break;
    }
    if (with_tiny_taps_ && with_tiny_taps_->second.excess < fit_.excess)
      std::tie(problem_, fit_) = std::move(*with_tiny_taps_);
    if (fit_.excess > 0 && fit_.dispersion < 2)
      return estimate::fit(problem_, {.progress = progress_});
    return std::move(fit_);
  }

 private:
  /// Those that are made only once.
  enum class Move { windings, losses, gains };

  bool is_first_try(Move move) { return tried_.insert(move).second; }

  /// Bounds the work: how many fits of this grid take as long as one of so many nodes.
  [[nodiscard]] double affordable(double nodes) const {
    return std::pow(nodes / static_cast<double>(problem_.network.nodes()), 3);
  }

  [[nodiscard]] Fit fitted(Problem& problem, estimate::FitOptions options = {}) const {
    options.progress = progress_;
    options.is_trial = true;
    return estimate::fit(problem, options);
  }

  /// What noise cannot account for is no white noise, so a move must remove a good share of it.
  bool adopt_if_better(Problem trial, Fit fit, double share) {
    if (!(fit.dispersion < fit_.dispersion) ||
        (fit_.excess > 0 && fit.excess > (1 - share) * fit_.excess))
      return false;
    problem_ = std::move(trial);
    fit_ = std::move(fit);
    return true;
  }

  /// With the currents of the fit, which unlike the guess's know of loops and loads.
  /// Returns whether any moved.
  bool slide(Problem& problem, Fit& fit) const {
    Problem trial = problem;
    // Beside a loop, even what seemed sure was judged with rough currents.
    if (trial.network.has_loops() && fit.excess > 0) reopen(trial);
    Flows flows = flows_of(problem.network, fit.likelihoods);
    const bool has_moved = slide_branches(trial, flows, 0, threads_);
    if (has_moved) {
      Fit next = fitted(trial);
      if (next.excess > fit.excess) return false;
      fit = std::move(next);
    }
    problem = std::move(trial);
    return has_moved;
  }

  /// A loop's currents adapt to a branch at the wrong end of a switch, and so deceive a patch. If
  /// much of what is left lies at one element, each slide along that gets a fit of its own.
  bool slide_on_loop() {
    const std::vector<network::Element>& elements = problem_.network.elements;
    if (!problem_.network.has_loops() || fit_.excess == 0) return false;
    const network::Element& middle = *std::ranges::max_element(
        elements, {}, [&](const auto& one) { return unexplained_at(one); });
    if (!middle.is_line() || kSeveral * unexplained_at(middle) < fit_.excess) return false;
    if (!is_poor(problem_, fit_) && !Neighbourhood(problem_).are_twins(middle.from, middle.to))
      return false;
    for (std::size_t arm = 0; arm < elements.size(); ++arm) {
      const std::size_t end = shared_end(elements[arm], middle);
      const std::size_t far = elements[arm].other(end);
      if ((elements[arm].from != end && elements[arm].to != end) || far == middle.other(end) ||
          problem_.network.joins(far, middle.other(end)) || !can_slide(elements[arm], middle))
        continue;
      Problem trial = problem_;
      topology::slide(trial.network, arm, &middle - elements.data());
      Fit fit = fitted(trial);
      if (adopt_if_better(std::move(trial), std::move(fit), kMostOfIt)) return true;
    }
    return false;
  }

  /// Of models that fit alike, that with fewer branches. A tie that is not needed has a great and
  /// uncertain impedance.
  bool open_loop() {
    constexpr double kUncertainShare = 0.3;
    const network::Network& network = problem_.network;
    if (!network.has_loops()) return false;
    std::vector<double> sizes;
    for (const network::Element& element : network.elements)
      sizes.push_back(element.series.norm() / std::pow(network.buses[element.to].volts, 2));
    const double usual = base::median(sizes);
    for (std::size_t k = 0; k < sizes.size(); ++k) {
      const network::Element& tie = network.elements[k];
      if (sizes[k] <= usual ||
          estimate::standard_errors(tie.errors).norm() < kUncertainShare * tie.series.norm() ||
          network::is_bridge(network.buses.size(), network.edges(), k))
        continue;
      Problem trial = problem_;
      trial.network.elements.erase(trial.network.elements.begin() + static_cast<std::ptrdiff_t>(k));
      Fit fit = fitted(trial);
      if (fit.excess > fit_.excess) continue;
      problem_ = std::move(trial);
      fit_ = std::move(fit);
      return true;
    }
    return false;
  }

  [[nodiscard]] double unexplained_at(const network::Element& element) const {
    return fit_.unexplained(static_cast<Index>(element.from)) +
           fit_.unexplained(static_cast<Index>(element.to));
  }

  /// No regulator has so small a step. It mimics the drop of a bank's current or of a missing loop,
  /// or that of what has no sensor. So the moves go on without it, and it is the last resort.
  void drop_tiny_taps() {
    const auto tap_of = [&](const network::Element& element) {
      return element.is_line() && problem_.network.moving_taps(element) == 0
                 ? (element.turns.array() - 1).abs().maxCoeff()
                 : 1;
    };
    if (problem_.hidden.any() || problem_.gains.are_fitted() ||
        std::ranges::none_of(problem_.network.elements, [&](const network::Element& element) {
          return tap_of(element) > 0 && tap_of(element) < network::kHalfTapStep;
        }))
      return;
    with_tiny_taps_.emplace(problem_, std::move(fit_));
    for (network::Element& element : problem_.network.elements) {
      if (tap_of(element) > network::kHalfTapStep) continue;
      element.turns.setOnes();
      element.may_tap = false;
    }
    fit_ = fitted(problem_);
  }

  /// Tries the moves that could explain a poor fit, the smallest first.
  bool mend() {
    if (!is_poor(problem_, fit_)) return false;
    reopen(problem_);
    return change_windings() || slide(problem_, fit_) || graft() || change_branches() ||
           allow_losses() || allow_gains();
  }

  /// Their places follow from the impedances, and those from the loads.
  bool place_loads() {
    if (!problem_.may_lack_loads || load_passes_ == kMostLoadPasses) return false;
    const bool is_first = load_passes_++ == 0;
    Problem trial = problem_;
    if (estimate::learn_unmeasured_loads(trial, true)) {
      if (is_first ? adopt_loads(std::move(trial), true) : adopt_fewer_loads(std::move(trial)))
        return true;
      trial = problem_;
      estimate::learn_unmeasured_loads(trial, false);
    }
    return adopt_loads(std::move(trial), is_first);
  }

  /// Once so few leave only noise, the loads are settled.
  bool adopt_fewer_loads(Problem trial) {
    const auto count_in = [](const Problem& problem) {
      return (problem.batches.front().loads.array() > 0).count();
    };
    if (count_in(trial) >= count_in(problem_)) return false;
    Fit fit = fitted(trial);
    if (is_poor(trial, fit)) return false;
    load_passes_ = kMostLoadPasses;
    problem_ = std::move(trial);
    fit_ = std::move(fit);
    return true;
  }

  bool adopt_loads(Problem trial, bool is_first) {
    constexpr double kLeastShare = 0.1;
    // What a poor model left is far more than the loads are.
    constexpr double kClearlyLess = 0.7;
    const bool has_shrunk = unmeasured_size(trial) < kClearlyLess * unmeasured_size(problem_);
    if (!is_first && !has_shrunk && !is_poor(problem_, fit_)) return false;
    Fit fit = fitted(trial);
    reopen(trial);
    slide(trial, fit);
    double steady_less_rest = 0;
    for (const estimate::UnmeasuredPower& power :
         estimate::unmeasured_powers(trial, fit.likelihoods))
      steady_less_rest += power.is_steady() ? power.volt_amperes : -power.volt_amperes;
    // Without a balance of currents, only a poor fit speaks for a load.
    const bool is_steady = steady_less_rest > 0 && !problem_.unmetered.any();
    const bool fits_better = fit.excess < (1 - kLeastShare) * fit_.excess;
    if (!fits_better && !(is_first && is_steady && fit.excess <= fit_.excess) &&
        !(has_shrunk && fit.dispersion < 2))
      return false;
    problem_ = std::move(trial);
    fit_ = std::move(fit);
    return true;
  }

  bool change_windings() {
    const std::vector<network::Element>& elements = problem_.network.elements;
    const auto doubt = [&](const network::Element& element) {
      return element.windings.mixes_phases() ? unexplained_at(element) : 0;
    };
    const auto worst = std::ranges::max_element(elements, {}, doubt);
    if (!is_first_try(Move::windings) || !guessed_ || doubt(*worst) == 0 || !is_far_off())
      return false;
    const std::size_t place = worst - elements.begin();
    Problem start = problem_;
    start.network = *guessed_;
    for (const network::Element& bank : open_banks_like(start, place)) {
      Problem trial = start;
      trial.network.elements[place] = bank;
      // Taps and shunts would adapt to a branch in the wrong place.
      Fit fit = fitted(trial, {estimate::Freedom::series});
      reopen(trial);
      slide(trial, fit);
      fit = fitted(trial);
      if (adopt_if_better(std::move(trial), std::move(fit), kMostOfIt)) return true;
    }
    return false;
  }

  bool graft() {
    constexpr double kLeastShare = 0.1;
    std::optional<network::Network> moved = regrafted(problem_, fit_);
    if (!moved) return false;
    Problem trial = problem_;
    trial.network = std::move(*moved);
    Fit fit = fitted(trial);
    slide(trial, fit);
    return adopt_if_better(std::move(trial), std::move(fit), kLeastShare);
  }

  bool change_branches() {
    constexpr double kLeastShare = 0.02;
    constexpr double kNodesForOneTry = 80;
    constexpr double kMostTries = 4;
    // The best line in a linear model need not be so in the end. A small grid can afford more.
    const auto tries = std::lround(std::clamp(affordable(kNodesForOneTry), 1.0, kMostTries));
    // Taps that move together leave a little, which a loop across one of them would explain.
    if (problem_.network.buses.front().lifts.size() > 0 && !is_far_off()) return false;
    const Problem start = problem_;
    const Flows flows = flows_of(start.network, fit_.likelihoods);
    bool has_changed = false;
    for (const network::Element& line : likeliest_lines(start, fit_, tries)) {
      Problem trial = start;
      rewire(trial, flows, line);
      Fit fit = fitted(trial);
      slide(trial, fit);
      const double added =
          std::max<double>(0, static_cast<double>(std::ssize(trial.network.elements) -
                                                  std::ssize(problem_.network.elements)));
      if ((1 - fit.dispersion / fit_.dispersion) * estimate::freedom_of(trial) <
          added * kWorthOfLine)
        continue;
      has_changed |= adopt_if_better(std::move(trial), std::move(fit), kLeastShare);
      if (!is_poor(problem_, fit_)) break;
    }
    return has_changed;
  }

  /// Beyond what the noise is known to, if it drifts or has axes.
  [[nodiscard]] bool is_far_off() const {
    constexpr double kKnownTo = 1.2;
    return fit_.excess > 0 && fit_.dispersion > kKnownTo;
  }

  bool allow_losses() {
    if (!is_far_off() || !is_first_try(Move::losses)) return false;
    Problem trial = problem_;
    Fit fit = fitted(trial, {estimate::Freedom::all});
    return adopt_if_better(std::move(trial), std::move(fit), kMostOfIt);
  }

  bool allow_gains() {
    // The spreads are learned from there, but only once the fit is near.
    constexpr double kCoarseClass = 0.01;
    // Even the finest class leaves more than a trace.
    if (!is_far_off() || left_of_voltages(problem_, fit_) < kTraceOfShunts ||
        problem_.gains.are_fitted() || !is_first_try(Move::gains))
      return false;
    Problem trial = problem_;
    // A fit without them has bent the shunts and the priors to mimic them, often beyond return.
    if (guessed_) trial.network = *guessed_;
    trial.gains.voltage_spread = trial.gains.current_spread = kCoarseClass;
    Fit fit = fitted(trial);
    reopen(trial);
    slide(trial, fit);
    return !is_poor(trial, fit) && adopt_if_better(std::move(trial), std::move(fit), kMostOfIt);
  }

  Problem& problem_;
  int threads_;
  const Progress& progress_;
  Fit fit_;
  std::optional<std::pair<Problem, Fit>> with_tiny_taps_;
  std::set<Move> tried_;
  std::optional<network::Network> guessed_;  ///< until the first move
  int load_passes_ = 0;
};

}  // namespace

bool is_poor(const Problem& problem, const Fit& fit) {
  if (!std::isfinite(fit.dispersion)) return true;
  // Where no bus is hidden, only a program's tolerances leave a trace.
  constexpr double kTraceOfTolerances = 1e-9;
  return (fit.excess > 0 || !fit.unexplained.isZero(0)) &&
         left_of_voltages(problem, fit) >
             (problem.hidden.any() ? kTraceOfShunts : kTraceOfTolerances);
}

Fit refine(Problem& problem, int threads, const Progress& progress) {
  return Refiner(problem, threads, progress).run();
}

}  // namespace gridid::topology
