#include "topology/peeling.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <optional>
#include <tuple>
#include <utility>

#include "base/constants.hpp"
#include "gridid/error.hpp"
#include "topology/branch_fit.hpp"
#include "topology/frontier.hpp"
#include "topology/hidden_buses.hpp"
#include "topology/junctions.hpp"
#include "topology/loop_fit.hpp"
#include "topology/neighbours.hpp"
#include "topology/rounding_noise.hpp"

namespace gridid::topology {
namespace {

/// How far a search looks, and what share of a voltage drop it may leave unexplained.
struct Effort {
  std::size_t candidates;
  double tolerance;
  double noise_factor = 1;  ///< by which a misfit may exceed the noise
};
constexpr Effort kUsual{kUsualBreadth, 1e-5};
constexpr Effort kWide{40, 1e-4};
constexpr Effort kUtmost{std::numeric_limits<std::size_t>::max(), 2e-3};
constexpr Effort kLenient{kWide.candidates, 0.02};

/// A bus that could go next, and how.
struct Move {
  double unexplained;
  double rank;
  std::size_t bus;
  std::size_t other;

  auto operator<=>(const Move&) const = default;  // NOLINT(modernize-use-nullptr)
};

class Peeler {
 public:
  Peeler(std::vector<recording::Bus>& buses, Noise& noise, const PeelOptions& options)
      : buses_(buses),
        noise_(noise),
        options_(options),
        frontier_(buses, options.root, noise, options.threads) {}

  Network run() {
    if (noise_.is_rounding()) rounding_.measure(frontier_, options_.infers_junctions);
    while (!frontier_.pending().empty()) {
      if (noise_.is_rounding() ? step(kUsual) || step(kWide) || step(kUtmost) : step_under_noise())
        continue;
      if (options_.root || frontier_.pending().size() > 1) refuse_remainder();
      break;
    }
    Network network =
        frontier_.finish(options_.root ? balanced_root(*options_.root) : unbalanced_bus());
    noise_ = rounding_noise_.value_or(noise_);
    // A relation holds the noise of two voltages.
    network.noise =
        noise_.is_rounding() ? noise_.level / std::sqrt(2 * noise_.kept_share) : noise_.of_sensors;
    return network;
  }

 private:
  [[nodiscard]] std::vector<std::size_t> pending() const {
    return {frontier_.pending().begin(), frontier_.pending().end()};
  }

  /// What is left of an opened loop can pass for a junction, so that must not be the first.
  [[nodiscard]] bool may_infer() const {
    return options_.infers_junctions && (has_junctions_ || !opened_loop_);
  }

  bool step(const Effort& effort) {
    return close_component(kWide.tolerance) || enter_lateral(effort) || peel_or_pair(effort) ||
           peel_or_pair({std::max(effort.candidates, kWide.candidates), effort.tolerance}) ||
           pair_across_phases(effort) || rounding_.allow_more(frontier_) || open_loop(effort) ||
           peel_some_phases(effort);
  }

  /// Sensors' gains, and the errors of an opened loop, leave a share of each drop unexplained. A
  /// doubtful leaf is better than none: the local search moves it, and the joint fit judges it.
  bool step_under_noise() {
    const Effort usual{kUsual.candidates, kLenient.tolerance};
    const Effort certain{kUsual.candidates, 0};
    if (close_component(kWide.tolerance) || peel_leaf(certain) ||
        peel_leaf(certain, Kin::lost_parent) || enter_lateral(usual) || peel_or_pair(usual)) {
      return true;
    }
    // The last bus has the current that no sensor measures, and is no doubtful leaf.
    if (!options_.root && frontier_.pending().size() == 1) return false;
    if (has_junctions_ && (peel_or_pair(kLenient) || pair_across_phases(usual))) return true;
    // Among thousands of buses some laterals are misplaced, and would hold up the trunk. A bus that
    // still explains most of its drop is then a likelier leaf than one that has little drop.
    const Effort most_of_drop{kUsual.candidates, 0.25};
    if (frontier_.is_large() &&
        (peel_or_pair(most_of_drop) || peel_leaf(most_of_drop, Kin::lost_parent)))
      return true;
    constexpr double kTolerance = 0.05;
    // A loop's buses pass for leaves once the allowance is generous, so loops get their turn early.
    // Among thousands of buses, though, some are sure to be skipped, and pass for a loop.
    const double first_wide = frontier_.is_large() ? 2 : 1.15;
    const double first_loops = frontier_.is_large() ? 10 : first_wide;
    const double last_loops = frontier_.is_large() ? 30 : 2;
    for (const double factor : {1.0, 1.15, 1.3, 1.6, 2.0, 3.0, 5.0, 10.0, 30.0}) {
      const Effort near{kUsual.candidates, kTolerance, factor};
      const Effort wide{kWide.candidates, kTolerance * std::max(1.0, factor / 5), factor};
      if (peel_or_pair(near) || peel_leaf(near, Kin::lost_parent) ||
          (has_junctions_ && pair_across_phases(near)) ||
          (opened_loop_ && close_component(std::min(0.1 * factor, 0.5))) ||
          (factor == first_wide && (peel_some_phases(near) || peel_leaf(wide) ||
                                    (!has_junctions_ && pair_across_phases(usual)))) ||
          (factor == first_loops && open_loop(near)) ||
          (factor == last_loops && (peel_some_phases(wide) || open_loop(wide))) ||
          (factor >= std::min(last_loops, 5.0) && peel_leaf(wide))) {
        return true;
      }
    }
    return false;
  }

  [[nodiscard]] Noise allowed_by(const Effort& effort) const {
    Noise allowed = noise_;
    allowed.level *= effort.noise_factor;
    return allowed;
  }

  /// Those that the effort admits, as a heap with the best on top.
  std::vector<Move> moves(Kin kin, const Effort& effort) {
    const Frontier::Matches& matches = frontier_.seek(kin, effort.candidates);
    const Noise allowed = allowed_by(effort);
    std::vector<Move> found;
    for (const std::size_t bus : frontier_.pending()) {
      const std::optional<Match>& match = matches[bus];
      if (!match) continue;
      const double unexplained = allowed.unexplained(match->relation);
      if (unexplained > effort.tolerance) continue;
      if (kin != Kin::sibling && effort.noise_factor < 10 && noise_.runs_backward(match->relation))
        continue;
      // Noise can hide that a small lateral is still to come, so those go first that can hide
      // least.
      const double hidden = match->relation.misfit / (match->relation.drop + recording::kRounding);
      double power = frontier_.swing(bus) * buses_[bus].volts;
      if (kin == Kin::sibling) power += frontier_.swing(match->bus) * buses_[match->bus].volts;
      const double rank = noise_.is_rounding() ? hidden : power * std::min(1.0, 10 * hidden);
      found.push_back({unexplained, rank, bus, match->bus});
    }
    std::ranges::make_heap(found, std::greater{});
    return found;
  }

  [[nodiscard]] BusFit fit_leaf(std::size_t bus, std::size_t parent) const {
    if (buses_[bus].loose_drops.empty()) return fit_branch(buses_[bus], buses_[parent], noise_, 0);
    return fit_branch(tightened(buses_[bus], buses_[parent], false), buses_[parent], noise_, 0);
  }

  bool peel_leaf(const Effort& effort, Kin kin = Kin::parent) {
    for (std::vector<Move> leaves = moves(kin, effort); !leaves.empty(); leaves.pop_back()) {
      std::ranges::pop_heap(leaves, std::greater{});
      const Move& leaf = leaves.back();
      // A free relation can hold where no reciprocal branch does.
      BusFit fit = fit_leaf(leaf.bus, leaf.other);
      if (effort.noise_factor < 2 && fit.unexplained > 2 * effort.tolerance) continue;
      remove(leaf.bus, {leaf.other}, std::move(fit));
      return true;
    }
    return false;
  }

  /// Whether a junction explains far more of the bus's voltage than any parent does. The first one
  /// must be beyond doubt; after it, a junction is as likely as a leaf.
  bool needs_junction(std::size_t bus, double misfit) {
    misfit = std::max(misfit, noise_.level);
    const double enough = misfit * (has_junctions_ && !noise_.is_rounding() ? noise_.scatter() : 2);
    return std::ranges::all_of(std::array{Kin::parent, Kin::lost_parent}, [&](Kin kin) {
      if (kin == Kin::lost_parent && noise_.is_rounding()) return true;
      const std::optional<Match>& match = frontier_.seek(kin, kUsual.candidates)[bus];
      if (!match || match->relation.misfit > enough) return true;
      // Behind a delta winding, a sibling's zero sequence tells its current to a free relation.
      const BusFit fit = fit_leaf(bus, match->bus);
      return fit.unexplained * match->relation.drop > enough && fit.unexplained > kWide.tolerance;
    });
  }

  /// Removes a leaf, or two siblings if they leave less unexplained.
  bool peel_or_pair(const Effort& effort) {
    const std::vector<Move> leaves = moves(Kin::parent, effort);
    double by_leaf = leaves.empty() ? base::kInfinite : leaves.front().unexplained;
    if (!may_infer()) return peel_leaf(effort);
    if (by_leaf <= kUsual.tolerance) {
      if (peel_leaf(effort)) return true;
      by_leaf = base::kInfinite;
    }
    std::vector<Move> pairs = moves(Kin::sibling, effort);
    std::ranges::sort(pairs);
    for (const Move& pair : pairs) {
      if (pair.unexplained >= by_leaf) break;
      const double misfit = relate_siblings(buses_[pair.bus], buses_[pair.other]).misfit;
      if (!needs_junction(pair.bus, misfit) || !needs_junction(pair.other, misfit)) continue;
      expect_junctions();
      buses_[pair.bus] = tightened(buses_[pair.bus], buses_[pair.other], true);
      buses_[pair.other] = tightened(buses_[pair.other], buses_[pair.bus], true);
      hang_from(junction_of(buses_[pair.bus], buses_[pair.other], noise_), pair.bus, pair.other);
      return true;
    }
    return peel_leaf(effort);
  }

  bool pair_across_phases(const Effort& effort) {
    if (!may_infer()) return false;
    const std::vector<std::size_t> open = pending();
    std::optional<Coupling> strongest;
    for (const std::size_t bus : open) {
      if (buses_[bus].size() == 3 || !needs_junction(bus, 0)) continue;
      const std::optional<Coupling> found = find_coupling(
          buses_, bus, frontier_.candidates(bus, std::min(effort.candidates, kWide.candidates)),
          open, allowed_by(effort), effort.tolerance);
      if (found && (!strongest || found->mutual_ohms > strongest->mutual_ohms) &&
          needs_junction(bus, found->misfit)) {
        strongest = found;
      }
    }
    if (!strongest) return false;
    expect_junctions();
    hang_from(junction_of(buses_, *strongest), strongest->bus, strongest->other);
    return true;
  }

  /// Even on exact data, the shunts of buses that do not show leave a trace, which only ratios that
  /// no device has would fit. So from the first junction on, that counts as noise.
  void expect_junctions() {
    constexpr double kTrace = 3e-7;
    if (std::exchange(has_junctions_, true) || !noise_.is_rounding()) return;
    rounding_noise_ = noise_;
    noise_.of_sensors = kTrace;
    noise_.least_misfit = noise_.level = std::max(noise_.level, std::sqrt(2.0) * kTrace);
    frontier_.refit_at_finish();
  }

  void hang_from(recording::Bus junction, std::size_t a, std::size_t b) {
    const std::size_t parent = frontier_.add(std::move(junction));
    for (const std::size_t bus : {a, b}) {
      remove(bus, {parent}, fit_branch(buses_[bus], buses_[parent], noise_, 0));
    }
  }

  /// Where no leaf is left, removes the bus whose several lines are determined best.
  bool open_loop(const Effort& effort) {
    const std::vector<std::size_t> open = pending();
    std::vector<NeighbourChoice> joined(open.size());
    std::vector<std::optional<BusFit>> fits(open.size());
    const auto count = std::ssize(open);
#pragma omp parallel for schedule(dynamic) num_threads(options_.threads) if (count > 4)
    for (std::ptrdiff_t k = 0; k < count; ++k) {
      joined[k] = choose_neighbours(
          buses_, open[k],
          frontier_.candidates(open[k], std::min(effort.candidates, kWide.candidates)), noise_,
          effort.tolerance);
      std::vector<const recording::Bus*> others;
      for (const std::size_t other : joined[k].buses) others.push_back(&buses_[other]);
      if (others.size() > 1) fits[k] = fit_junction(buses_[open[k]], others, noise_);
    }
    std::tuple<bool, std::size_t, double, std::size_t> best{true, buses_.size(), base::kInfinite,
                                                            open.size()};
    for (std::size_t k = 0; k < open.size(); ++k) {
      const auto& fit = fits[k];
      if (!fit || fit->unexplained > effort.tolerance) continue;
      if (noise_.is_rounding()) {
        best = std::min(best, {joined[k].has_rival, joined[k].buses.size(), fit->error, k});
      } else {
        best = std::min(best, {false, 0, fit->error * (joined[k].has_rival ? 3 : 1), k});
      }
    }
    const std::size_t k = std::get<3>(best);
    if (k == open.size()) return false;
    opened_loop_ = true;
    if (auto& fit = fits[k]) remove(open[k], joined[k].buses, std::move(*fit));
    return true;
  }

  /// An opened loop can leave a bus joined by only some of its phases. The others then follow no
  /// neighbour's voltage, but the balance of currents still holds.
  bool peel_some_phases(const Effort& effort) {
    return opened_loop_ && std::ranges::any_of(pending(), [&](std::size_t bus) {
             return buses_[bus].size() > 1 && peel_by_some_phases(bus, 3, effort);
           });
  }

  /// So does the way to an unknown current on a lateral, where the trunk's other phases balance.
  bool enter_lateral(const Effort& effort) {
    if (options_.root && buses_[*options_.root].is_metered) return false;
    return std::ranges::any_of(pending(), [&](std::size_t bus) {
      const recording::Bus& own = buses_[bus];
      const Eigen::ArrayXd left =
          linalg::remainder(own.current, own.voltage_basis).colwise().norm();
      const Eigen::Index unbalanced = (left > 0.05 * left.maxCoeff()).count();
      const bool has_cancelled = (own.current.colwise().norm().array() > 0).count() > unbalanced;
      return has_cancelled && peel_by_some_phases(bus, own.size() - 1, effort);
    });
  }

  /// To a parent of at most so many phases.
  bool peel_by_some_phases(std::size_t bus, Eigen::Index most, const Effort& effort) {
    for (const std::size_t other : frontier_.candidates(bus, kWide.candidates)) {
      if (buses_[other].size() > most) continue;
      std::optional<BusFit> fit = fit_junction(buses_[bus], {&buses_[other]}, noise_);
      if (!fit || fit->unexplained > effort.tolerance) continue;
      // The fitted flow holds the voltages' noise, magnified by the line's admittance.
      Link& link = fit->links.front();
      if (!noise_.is_rounding() && !opened_loop_)
        link.flow =
            buses_[bus].current * recording::phase_selector(buses_[bus].phases, link.phases);
      remove(bus, {other}, std::move(*fit));
      return true;
    }
    return false;
  }

  /// Removing a bus between two loops splits the grid, and the far part ends at a bus in balance.
  bool close_component(double tolerance) {
    for (const std::size_t bus : frontier_.pending()) {
      if (buses_[bus].is_inferred || frontier_.imbalance(bus) > tolerance + 100 * noise_.level)
        continue;
      remove(bus, {}, {.links = {}, .shunt = fit_shunt(buses_[bus])});
      return true;
    }
    return false;
  }

  void remove(std::size_t bus, const std::vector<std::size_t>& parents, BusFit fit) {
    frontier_.remove(bus, parents, std::move(fit));
    if (options_.progress)
      options_.progress("finding branches", std::min(frontier_.share_done(), 1.0));
  }

  [[noreturn]] void refuse_remainder() {
    const Frontier::Matches& parents = frontier_.seek(Kin::parent, kUsual.candidates);
    std::vector<std::size_t> measured;
    double least = 1;
    for (const std::size_t bus : frontier_.pending()) {
      measured.push_back(nearest_measured(bus, buses_, frontier_.network()));
      if (const auto& match = parents[bus])
        least = std::min(least, noise_.unexplained(match->relation));
    }
    throw BadFitError(
        fmt::format("no grid fits it: no branches explain the voltages at {}; look there for "
                    "unmeasured loads, a faulty sensor, a change during the recording, or a loop "
                    "with fewer than three loaded buses",
                    recording::name_buses(buses_, measured)),
        least);
  }

  /// Nothing so far has used the root's current, so it is an independent check of the model.
  [[nodiscard]] std::size_t balanced_root(std::size_t root) const {
    const double rest = frontier_.imbalance(root);
    // Under noise the ratios are too rough so far, and the joint fit makes this check.
    if (!buses_[root].is_metered || !noise_.is_rounding() || rest <= 0.01) return root;
    throw BadFitError(
        fmt::format("no grid fits it: {:.2g}% of the varying current at the source, bus {}, is "
                    "not that of the loads; check that every load and the source are measured, "
                    "in amperes injected into the network",
                    100 * rest, buses_[root].name),
        rest);
  }

  /// The one that is left. Its current counts as unmeasured only if it causes a drop, as the noise
  /// of a current sensor does not.
  std::size_t unbalanced_bus() {
    for (const std::size_t bus : frontier_.pending()) {
      buses_[bus].is_metered = false;
      if (shows_in_drops(bus, buses_, frontier_.network(), noise_)) return bus;
    }
    throw BadFitError("no grid fits it: no one unmeasured current explains the voltages", 1);
  }

  std::vector<recording::Bus>& buses_;
  Noise& noise_;
  const PeelOptions& options_;
  Frontier frontier_;
  RoundingNoise rounding_{buses_, noise_};
  std::optional<Noise> rounding_noise_;  ///< as measured, while more is assumed
  bool opened_loop_ = false;
  bool has_junctions_ = false;
};

}  // namespace

Network peel(std::vector<recording::Bus>& buses, Noise& noise, const PeelOptions& options) {
  return Peeler(buses, noise, options).run();
}

}  // namespace gridid::topology
