#include "identify/peeling.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>
#include <tuple>
#include <utility>

#include "gridid/error.hpp"
#include "identify/branch_fit.hpp"
#include "identify/dead_ends.hpp"
#include "identify/loop_fit.hpp"
#include "identify/neighbours.hpp"

namespace gridid {
namespace {

constexpr double kInfinite = std::numeric_limits<double>::infinity();
constexpr std::ptrdiff_t kWorthThreads = 4;  // buses to work on
constexpr double kWorstNoise = 0.01;         // per unit: more than any voltage sensor has

/// How far a search looks, and what share of a voltage drop it may leave unexplained.
struct Effort {
  std::size_t candidates;
  double tolerance;
  double noise_factor = 1;  ///< by which a misfit may exceed the noise
};
constexpr Effort kUsual{10, 1e-5};
constexpr Effort kWide{40, 1e-4};
constexpr Effort kUtmost{std::numeric_limits<std::size_t>::max(), 2e-3};

class Peeler {
 public:
  Peeler(std::vector<Bus> buses, std::size_t source, Noise& noise, int threads,
         const Progress& progress)
      : buses_(std::move(buses)),
        source_(source),
        threads_(threads),
        progress_(progress),
        neighbours_(rank_neighbours(buses_, threads)),
        peeled_(buses_.size(), false),
        dead_end_(buses_.size(), false),
        stale_(buses_.size(), true),
        parents_(buses_.size()),
        noise_(noise) {
    for (const Bus& bus : buses_) {
      network_.shunts.emplace_back(Matrix::Zero(bus.size(), bus.size()));
      swings_.push_back(swing(bus, bus.current));
    }
  }

  Network run() {
    if (noise_.is_rounding()) measure_noise();
    while (!pending().empty()) {
      if (noise_.is_rounding() ? step(kUsual) || step(kWide) || step(kUtmost) : step_under_noise())
        continue;
      refuse_remainder();
    }
    balance_source();

    attach_dead_ends(buses_, neighbours_, noise_, peeled_, network_);
    // A relation holds the noise of two voltages.
    network_.noise = noise_.is_rounding() ? noise_.level / std::sqrt(2.0) : noise_.of_sensors;
    return std::move(network_);
  }

 private:
  /// How much a current varies, apart from following the supply.
  static double swing(const Bus& bus, const Matrix& current) {
    return remainder(current, bus.voltage_basis.leftCols(1)).norm();
  }

  /// Buses whose current is not accounted for yet.
  [[nodiscard]] std::vector<std::size_t> pending() const {
    std::vector<std::size_t> found;
    for (std::size_t k = 0; k < buses_.size(); ++k) {
      if (!peeled_[k] && k != source_ && buses_[k].carries_current()) found.push_back(k);
    }
    return found;
  }

  [[nodiscard]] std::vector<std::size_t> candidates(std::size_t bus, std::size_t most) const {
    std::vector<std::size_t> found;
    for (const std::size_t other : neighbours_[bus]) {
      if (found.size() == most) break;
      if (peeled_[other] || dead_end_[other]) continue;
      if (!mirrors(buses_[other], buses_[bus], noise_)) found.push_back(other);
    }
    return found;
  }

  void refresh_parents(const Effort& effort) {
    std::vector<std::size_t> open = pending();
    if (effort.candidates == kUsual.candidates) {
      std::erase_if(open, [&](std::size_t bus) { return !stale_[bus]; });
    }
    const auto count = std::ssize(open);
#pragma omp parallel for schedule(dynamic) num_threads(threads_) if (count > kWorthThreads)
    for (std::ptrdiff_t k = 0; k < count; ++k) {
      const std::size_t bus = open[k];

      parents_[bus] = choose_parent(buses_, bus, candidates(bus, effort.candidates), noise_);
    }
    for (const std::size_t bus : open) stale_[bus] = false;
  }

  /// True leaves leave only noise, so the best relation between buses measures it.
  void measure_noise() {
    refresh_parents(kUsual);
    std::vector<double> misfits;
    for (const std::size_t bus : pending()) {
      if (const auto& choice = parents_[bus]) misfits.push_back(choice->relation.misfit);
    }
    if (misfits.empty()) return;
    const double least = *std::min_element(misfits.begin(), misfits.end());
    std::erase_if(misfits, [&](double m) { return m > least * noise_.scatter() * 1.1; });
    noise_.level = std::max(median(misfits), kRounding);
    // Digits cut off in a file cost an angle of 120 degrees far more than one near 0.
    constexpr double kSixDigits = 1e-5;
    most_noise_ = std::max(2 * noise_.level, std::min(50 * noise_.level, kSixDigits));
    if (noise_.level > kRounding) {
      const double worst = worst_voltage_noise(buses_, source_, noise_.samples);
      if (worst > 1.3 * noise_.level) noise_.level = std::min(std::sqrt(2.0) * worst, most_noise_);
    }
    if (noise_.level > kWorstNoise) {
      throw BadFitError(fmt::format("no grid fits it: no bus's voltage follows another's within "
                                    "{:.2g}%; check the units and the devices' synchronisation",
                                    100 * noise_.level),
                        noise_.level);
    }
    if (!noise_.is_separated && noise_.level > 10 * kLeastSensorNoise)
      noise_.of_sensors = noise_.level / std::sqrt(2.0);
    if (noise_.level > kRounding) stale_.assign(stale_.size(), true);
  }

  /// Sensors differ, and a relation holds the noise of more channels or fewer, so the best one
  /// understates the others. Admits the next best, if it is still of the same order.
  bool allow_more_noise() {
    double least = kInfinite;
    for (const std::size_t bus : pending()) {
      const auto& choice = parents_[bus];
      if (choice && choice->relation.misfit > noise_.level)
        least = std::min(least, choice->relation.misfit);
    }
    if (least > most_noise_) return false;
    noise_.level = least;
    return true;
  }

  bool step(const Effort& effort) {
    return close_component(kWide.tolerance) || peel_leaf(effort) || allow_more_noise() ||
           open_loop(effort) || peel_some_phases(effort);
  }

  /// Sensors' gains, and the errors of an opened loop, leave a share of each drop unexplained. A
  /// doubtful leaf is better than none: the local search moves it, and the joint fit judges it.
  bool step_under_noise() {
    if (close_component(kWide.tolerance) || peel_leaf({kUsual.candidates, 0.02})) return true;
    constexpr double kTolerance = 0.05;
    // A loop's buses pass for leaves once the allowance is generous, so loops get their turn early.
    constexpr double kFirstLoops = 1.15;
    constexpr double kLastLoops = 2;
    for (const double factor : {1.0, kFirstLoops, 1.3, 1.6, kLastLoops, 3.0, 5.0, 10.0, 30.0}) {
      const Effort near{kUsual.candidates, kTolerance, factor};
      const Effort wide{kWide.candidates, kTolerance * std::max(1.0, factor / 5), factor};
      if (peel_leaf(near) || (opened_loop_ && close_component(std::min(0.1 * factor, 0.5))) ||
          (factor == kFirstLoops &&
           (peel_some_phases(near) || peel_leaf(wide) || open_loop(near))) ||
          (factor == kLastLoops && (peel_some_phases(wide) || open_loop(wide))) ||
          (factor >= kLastLoops && peel_leaf(wide))) {
        return true;
      }
    }
    return false;
  }

  bool peel_leaf(const Effort& effort) {
    refresh_parents(effort);
    std::vector<std::tuple<double, double, std::size_t, std::size_t>> leaves;
    Noise allowed = noise_;
    allowed.level *= effort.noise_factor;
    for (const std::size_t bus : pending()) {
      const auto& choice = parents_[bus];
      if (!choice) continue;
      const double unexplained = allowed.unexplained(choice->relation);
      if (unexplained > effort.tolerance) continue;
      // Noise can hide that a small lateral is still to come, so those go first.
      const double rank = noise_.is_rounding()
                              ? choice->relation.misfit / (choice->relation.drop + kRounding)
                              : swings_[bus] * buses_[bus].volts;
      leaves.emplace_back(unexplained, rank, bus, choice->parent);
    }
    std::sort(leaves.begin(), leaves.end());
    for (const auto& [unexplained, share, bus, parent] : leaves) {
      // A free relation can hold where no reciprocal branch does.
      BusFit fit = fit_branch(buses_[bus], buses_[parent], noise_, 0);
      if (effort.noise_factor < 2 && fit.unexplained > 2 * effort.tolerance) continue;
      remove(bus, {parent}, std::move(fit));
      return true;
    }
    return false;
  }

  /// Where no leaf is left, removes the bus whose several lines are determined best.
  bool open_loop(const Effort& effort) {
    const std::vector<std::size_t> open = pending();
    std::vector<NeighbourChoice> joined(open.size());
    std::vector<std::optional<BusFit>> fits(open.size());
    const auto count = std::ssize(open);
#pragma omp parallel for schedule(dynamic) num_threads(threads_) if (count > kWorthThreads)
    for (std::ptrdiff_t k = 0; k < count; ++k) {
      joined[k] = choose_neighbours(
          buses_, open[k], candidates(open[k], std::min(effort.candidates, kWide.candidates)),
          noise_, effort.tolerance);
      std::vector<const Bus*> others;
      for (const std::size_t other : joined[k].buses) others.push_back(&buses_[other]);
      if (others.size() > 1) fits[k] = fit_junction(buses_[open[k]], others, noise_);
    }
    std::tuple<bool, std::size_t, double, std::size_t> best{true, buses_.size(), kInfinite,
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
    for (const std::size_t bus : pending()) {
      if (!opened_loop_ || buses_[bus].size() == 1) continue;
      for (const std::size_t other : candidates(bus, kWide.candidates)) {
        std::optional<BusFit> fit = fit_junction(buses_[bus], {&buses_[other]}, noise_);
        if (!fit || fit->unexplained > effort.tolerance) continue;
        remove(bus, {other}, std::move(*fit));
        return true;
      }
    }
    return false;
  }

  /// The share of the varying current into a bus that does not come out again.
  [[nodiscard]] double imbalance(std::size_t bus) const {
    const double rest = remainder(buses_[bus].current, buses_[bus].voltage_basis).norm();
    return rest > 0 ? rest / swings_[bus] : 0;
  }

  /// Removing a bus between two loops splits the grid, and the far part ends at a bus in balance.
  bool close_component(double tolerance) {
    for (const std::size_t bus : pending()) {
      if (imbalance(bus) > tolerance + 100 * noise_.level) continue;
      remove(bus, {}, {.links = {}, .shunt = fit_shunt(buses_[bus])});
      return true;
    }
    return false;
  }

  void remove(std::size_t bus, const std::vector<std::size_t>& parents, BusFit fit) {
    peeled_[bus] = true;
    network_.shunts[bus] = fit.shunt;
    for (std::size_t k = 0; k < parents.size(); ++k) {
      Link& link = fit.links[k];
      link.child = bus;
      link.parent = parents[k];
      Bus& parent = buses_[link.parent];
      const Matrix handed_on = link.flow * link.ratio;
      parent.current += handed_on;
      swings_[link.parent] = std::max(swings_[link.parent], swing(parent, handed_on));
      stale_[link.parent] = true;
      network_.links.push_back(std::move(link));
    }
    for (std::size_t other = 0; other < buses_.size(); ++other) {
      // Over a branch without a drop, what mirrors this bus mirrors its parent too.
      const auto is_mirrored = [&](std::size_t k) {
        return mirrors(buses_[other], buses_[k], noise_);
      };
      if (!peeled_[other] && is_mirrored(bus) && std::ranges::none_of(parents, is_mirrored)) {
        dead_end_[other] = true;
      }
    }
    for (std::size_t other = 0; other < buses_.size(); ++other) {
      const auto& choice = parents_[other];
      if (choice && (choice->parent == bus || dead_end_[choice->parent])) stale_[other] = true;
    }
    if (progress_) {
      progress_("finding branches", static_cast<double>(std::ranges::count(peeled_, true)) /
                                        static_cast<double>(buses_.size()));
    }
  }

  [[noreturn]] void refuse_remainder() const {
    double least = 1;
    for (const std::size_t bus : pending()) {
      if (const auto& choice = parents_[bus]) {
        least = std::min(least, noise_.unexplained(choice->relation));
      }
    }
    throw BadFitError(
        fmt::format(
            "no grid fits it: no branches explain the voltages at {}; look there for an "
            "unmeasured load or bus, a faulty sensor, a change during the recording, or a loop "
            "with fewer than three loaded buses",
            name_some(buses_, pending())),
        least);
  }

  /// Nothing so far has used the source's current, so it is an independent check of the model.
  void balance_source() {
    const Bus& source = buses_[source_];
    peeled_[source_] = true;
    if (!source.is_metered) return;
    const double rest = imbalance(source_);
    // Under noise the ratios are too rough so far, and the joint fit makes this check.
    if (noise_.is_rounding() && rest > 0.01) {
      throw BadFitError(
          fmt::format("no grid fits it: {:.2g}% of the varying current at the source, bus {}, is "
                      "not that of the loads; check that every load and the source are measured, "
                      "in amperes injected into the network",
                      100 * rest, source.name),
          rest);
    }
    network_.shunts[source_] = fit_shunt(source);
  }

  std::vector<Bus> buses_;
  std::size_t source_;
  int threads_;
  const Progress& progress_;
  Ranking neighbours_;
  std::vector<bool> peeled_;
  std::vector<bool> dead_end_;  ///< hangs from a peeled bus, so nothing can hang from it
  std::vector<bool> stale_;     ///< the bus's entry of `parents_` is out of date
  std::vector<std::optional<ParentChoice>> parents_;
  std::vector<double> swings_;  ///< the largest varying current that has entered each bus
  bool opened_loop_ = false;
  double most_noise_ = kRounding;  ///< a larger misfit is never put down to noise
  Noise& noise_;
  Network network_;
};

}  // namespace

Network peel(std::vector<Bus> buses, std::size_t source, Noise& noise, int threads,
             const Progress& progress) {
  return Peeler(std::move(buses), source, noise, threads, progress).run();
}

}  // namespace gridid
