#include "topology/refine.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <tuple>
#include <utility>

#include "base/median.hpp"
#include "estimate/descent.hpp"
#include "estimate/standard_errors.hpp"
#include "estimate/unmeasured_loads.hpp"
#include "network/branches.hpp"
#include "topology/local_search.hpp"
#include "topology/meshed_core.hpp"
#include "topology/patch.hpp"
#include "topology/ratio_fit.hpp"

namespace gridid::topology {
namespace {

using estimate::Fit;
using estimate::Problem;

/// The share of the excess that a move must remove if it could explain a little of anything.
constexpr double kMostOfIt = 0.75;

void reopen(Problem& problem) {
  for (network::Element& element : problem.network.elements) element.is_provisional = true;
}

void set_load(Problem& problem, std::size_t place, double amperes) {
  network::Bus& bus = problem.network.buses[place];
  for (estimate::Batch& batch : problem.batches) {
    if (batch.loads.size() > 0) batch.loads.segment(bus.first, bus.size()).setConstant(amperes);
  }
  for (const auto kind : {network::Shunt::load, network::Shunt::bank}) bus.shunt(kind).resize(0, 0);
}

/// The dispersion of the checks that the free loads leave.
double beside_loads(const Problem& problem, const Fit& fit) {
  const auto free = static_cast<double>((problem.batches.front().loads.array() > 0).count());
  return fit.dispersion * problem.equations() / std::max(problem.equations() - free, 1.0);
}

class Refiner {
 public:
  Refiner(Problem& problem, std::size_t source, int threads, const Progress& progress)
      : problem_(problem), source_(source), threads_(threads), progress_(progress) {}

  Fit run() {
    // A bound on the work.
    constexpr int kMostPasses = 5;
    for (network::Element& element : problem_.network.elements) element.is_forced = false;
    fit_ = fitted(problem_);
    drop_tiny_taps();
    for (int pass = 0; pass < kMostPasses; ++pass) {
      if (!place_loads() && !mend()) break;
      reopen(problem_);
      slide(problem_, fit_);
    }
    for (int pass = 0; pass < kMostPasses; ++pass) {
      if (!open_loop() && !slide(problem_, fit_) && !slide_on_loop()) break;
    }
    if (with_tiny_taps_ && with_tiny_taps_->second.excess < fit_.excess)
      std::tie(problem_, fit_) = std::move(*with_tiny_taps_);
    return std::move(fit_);
  }

 private:
  [[nodiscard]] Fit fitted(Problem& problem, estimate::FitOptions options = {}) const {
    options.progress = progress_;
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
    if (!middle.is_line() || 4 * unexplained_at(middle) < fit_.excess) return false;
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
    const auto tap_of = [](const network::Element& element) {
      return element.is_line() ? (element.turns.array() - 1).abs().maxCoeff() : 1;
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
    return slide(problem_, fit_) || change_loops() || allow_gains();
  }

  bool place_loads() {
    if (!problem_.may_lack_loads) return false;
    Problem before = problem_;
    if (!estimate::learn_unmeasured_loads(problem_)) return false;
    Fit fit_before = std::exchange(fit_, fitted(problem_));
    while (move_load()) {
    }

    if (std::ranges::any_of(estimate::unmeasured_powers(problem_, fit_.likelihoods),
                            &estimate::UnmeasuredPower::is_steady))
      return true;
    problem_ = std::move(before);
    fit_ = std::move(fit_before);
    return false;
  }

  /// The impedances around a load adapt to where it is put, so its neighbours get a fit of their
  /// own.
  bool move_load() {
    for (const auto& [from, to] : problem_.network.edges()) {
      for (const auto& [bus, other] : {std::pair(from, to), std::pair(to, from)}) {
        const double amperes = problem_.load_at(bus);
        if (amperes == 0 || problem_.unmetered(problem_.network.buses[other].first) ||
            load_moves_left_-- <= 0)
          continue;
        const bool merges = problem_.load_at(other) > 0;
        Problem trial = problem_;
        set_load(
            trial, other,
            std::max(amperes * trial.network.buses[bus].volts / trial.network.buses[other].volts,
                     trial.load_at(other)));
        set_load(trial, bus, 0);
        Fit fit = fitted(trial);
        reopen(trial);
        slide(trial, fit);
        // Either way, chance moves a misfit by about the parameters of a branch or two.
        constexpr double kByChance = 20;
        const double margin = kByChance / estimate::freedom_of(trial);

        if (beside_loads(trial, fit) > beside_loads(problem_, fit_) * (1 - margin) &&
            (!merges || is_poor(trial, fit)))
          continue;
        problem_ = std::move(trial);
        fit_ = std::move(fit);
        return true;
      }
    }
    return false;
  }

  bool change_loops() {
    constexpr double kLeastShare = 0.1;
    Problem trial = problem_;
    Flows flows = flows_of(problem_.network, fit_.likelihoods);
    for (network::Element& element : trial.network.elements)
      element.is_forced = unexplained_at(element) > 0 || fit_.unexplained.isZero(0);
    rebuild_meshed_core(trial, flows, source_);
    for (network::Element& element : trial.network.elements) element.is_forced = false;
    slide_branches(trial, flows, kSureTap, threads_);
    Fit fit = fitted(trial, {estimate::Freedom::all});
    return adopt_if_better(std::move(trial), std::move(fit), kLeastShare);
  }

  bool allow_gains() {
    constexpr double kFinestClass = 1e-3;
    if (problem_.gains.are_fitted() || std::exchange(has_tried_gains_, true)) return false;
    Problem trial = problem_;
    trial.gains.voltage_spread = trial.gains.current_spread = kFinestClass;
    Fit fit = fitted(trial);
    return !is_poor(trial, fit) && adopt_if_better(std::move(trial), std::move(fit), kMostOfIt);
  }

  Problem& problem_;
  std::size_t source_;
  int threads_;
  const Progress& progress_;
  Fit fit_;
  std::optional<std::pair<Problem, Fit>> with_tiny_taps_;
  bool has_tried_gains_ = false;
  int load_moves_left_ = 20;  ///< a bound on the work
};

}  // namespace

double typical_noise(const Problem& problem) {
  std::vector<double> shares;
  for (const network::Bus& bus : problem.network.buses)
    shares.push_back(problem.batches.front().noise.voltage(bus.first) / bus.volts);
  return base::median(shares);
}

bool is_poor(const Problem& problem, const Fit& fit) {
  if (!std::isfinite(fit.dispersion)) return true;
  return (fit.excess > 0 || !fit.unexplained.isZero(0)) &&
         std::sqrt(fit.dispersion) * typical_noise(problem) > kTraceOfShunts;
}

Fit refine(Problem& problem, std::size_t source, int threads, const Progress& progress) {
  return Refiner(problem, source, threads, progress).run();
}

}  // namespace gridid::topology
