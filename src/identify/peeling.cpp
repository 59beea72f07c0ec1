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
#include "identify/loop_fit.hpp"
#include "identify/neighbours.hpp"
#include "identify/observability.hpp"

namespace gridid {
namespace {

constexpr double kInfinite = std::numeric_limits<double>::infinity();
constexpr double kWorstNoise = 0.01;  // per unit: more than any voltage sensor has

/// How far a search looks, and what share of a voltage drop it may leave unexplained.
struct Effort {
  std::size_t candidates;
  double tolerance;
};
constexpr Effort kUsual{10, 1e-4};
constexpr Effort kWide{40, 1e-4};
constexpr Effort kUtmost{std::numeric_limits<std::size_t>::max(), 2e-3};

double median(std::vector<double> values) {
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

class Peeler {
 public:
  Peeler(std::vector<Bus> buses, std::size_t source, std::size_t samples, const Progress& progress)
      : buses_(std::move(buses)),
        source_(source),
        progress_(progress),
        neighbours_(rank_neighbours(buses_)),
        peeled_(buses_.size(), false),
        stale_(buses_.size(), true),
        parents_(buses_.size()),
        noise_{.level = kRounding, .samples = samples} {
    for (const Bus& bus : buses_) {
      network_.shunts.emplace_back(Matrix::Zero(bus.size(), bus.size()));
      swings_.push_back(swing(bus, bus.current));
    }
  }

  Network run() {
    measure_noise();
    while (!pending().empty()) {
      if (!step(kUsual) && !step(kWide) && !step(kUtmost)) refuse_remainder();
    }
    balance_source();
    require_passive(network_, buses_);
    attach_dead_ends();
    // A relation holds the noise of two voltages.
    network_.noise = noise_.level / std::sqrt(2.0);
    return std::move(network_);
  }

 private:
  static double swing(const Bus& bus, const Matrix& current) {
    return remainder(current, bus.voltage_basis).norm();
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
      if (!peeled_[other] && !mirrors(buses_[other], buses_[bus], noise_)) found.push_back(other);
    }
    return found;
  }

  void refresh_parents(const Effort& effort) {
    const std::vector<std::size_t> open = pending();
    const bool all = effort.candidates != kUsual.candidates;
    const auto count = std::ssize(open);
#pragma omp parallel for schedule(dynamic)
    for (std::ptrdiff_t k = 0; k < count; ++k) {
      const std::size_t bus = open[k];
      if (!all && !stale_[bus]) continue;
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
    if (noise_.level > kWorstNoise) {
      throw BadFitError(fmt::format("no grid fits it: no bus's voltage follows another's within "
                                    "{:.2g}%; check the units and the devices' synchronisation",
                                    100 * noise_.level),
                        noise_.level);
    }
    if (noise_.level > kRounding) stale_.assign(stale_.size(), true);
  }

  bool step(const Effort& effort) {
    return peel_leaf(effort) || close_component() || open_loop(effort);
  }

  bool peel_leaf(const Effort& effort) {
    refresh_parents(effort);
    std::vector<std::tuple<double, double, std::size_t, std::size_t>> leaves;
    for (const std::size_t bus : pending()) {
      const auto& choice = parents_[bus];
      if (!choice) continue;
      const double unexplained = noise_.unexplained(choice->relation);
      if (unexplained > effort.tolerance) continue;
      leaves.emplace_back(unexplained,
                          choice->relation.misfit / (choice->relation.drop + kRounding), bus,
                          choice->parent);
    }
    std::sort(leaves.begin(), leaves.end());
    for (const auto& [unexplained, share, bus, parent] : leaves) {
      // A free relation can hold where no reciprocal branch does.
      BusFit fit = fit_branch(buses_[bus], buses_[parent], noise_, 0);
      if (fit.unexplained > 10 * effort.tolerance) continue;
      remove(bus, {parent}, std::move(fit));
      return true;
    }
    return false;
  }

  /// Where no leaf is left, removes the bus whose several lines are determined best.
  bool open_loop(const Effort& effort) {
    const std::vector<std::size_t> open = pending();
    std::vector<std::vector<std::size_t>> joined(open.size());
    std::vector<std::optional<BusFit>> fits(open.size());
    const auto count = std::ssize(open);
#pragma omp parallel for schedule(dynamic)
    for (std::ptrdiff_t k = 0; k < count; ++k) {
      joined[k] = choose_neighbours(
          buses_, open[k], candidates(open[k], std::min(effort.candidates, 2 * kWide.candidates)),
          noise_, effort.tolerance);
      std::vector<const Bus*> others;
      for (const std::size_t other : joined[k]) others.push_back(&buses_[other]);
      if (others.size() > 1) fits[k] = fit_junction(buses_[open[k]], others, noise_);
    }
    std::tuple<std::size_t, double, std::size_t> best{buses_.size(), kInfinite, open.size()};
    for (std::size_t k = 0; k < open.size(); ++k) {
      const auto& fit = fits[k];
      if (!fit || fit->unexplained > effort.tolerance) continue;
      double error = 0;
      for (const Link& link : fit->links) {
        for (const Matrix& part : link.impedance_errors) {
          error += part.squaredNorm() / link.impedance.squaredNorm();
        }
      }
      best = std::min(best, {joined[k].size(), error, k});
    }
    const std::size_t k = std::get<2>(best);
    if (k == open.size()) return false;
    if (auto& fit = fits[k]) remove(open[k], joined[k], std::move(*fit));
    return true;
  }

  /// The share of the varying current into a bus that does not come out again.
  [[nodiscard]] double imbalance(std::size_t bus) const {
    const double rest = swing(buses_[bus], buses_[bus].current);
    return rest > 0 ? rest / swings_[bus] : 0;
  }

  /// Removing a bus between two loops splits the grid, and the far part ends at a bus in balance.
  bool close_component() {
    for (const std::size_t bus : pending()) {
      if (imbalance(bus) > kUsual.tolerance + 100 * noise_.level) continue;
      remove(bus, {}, {.links = {}, .flows = {}, .shunt = fit_shunt(buses_[bus])});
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
      const Matrix handed_on = fit.flows[k] * link.ratio;
      parent.current += handed_on;
      swings_[link.parent] = std::max(swings_[link.parent], swing(parent, handed_on));
      stale_[link.parent] = true;
      network_.links.push_back(std::move(link));
    }
    for (std::size_t other = 0; other < buses_.size(); ++other) {
      const auto& choice = parents_[other];
      if (choice && choice->parent == bus) stale_[other] = true;
    }
    if (progress_) {
      progress_("finding branches", static_cast<double>(std::ranges::count(peeled_, true)) /
                                        static_cast<double>(buses_.size()));
    }
  }

  [[noreturn]] void refuse_remainder() const {
    std::vector<std::string> names;
    double least = 1;
    for (const std::size_t bus : pending()) {
      names.push_back(buses_[bus].name);
      if (const auto& choice = parents_[bus]) {
        least = std::min(least, noise_.unexplained(choice->relation));
      }
    }
    throw BadFitError(
        fmt::format("no grid fits it: no branches explain the voltages at {}; look there for an "
                    "unmeasured load or bus, a faulty sensor, or a change during the recording",
                    name_some(names)),
        least);
  }

  /// Nothing so far has used the source's current, so it is an independent check of the model.
  void balance_source() {
    const Bus& source = buses_[source_];
    const double rest = imbalance(source_);
    if (rest > std::min(0.01 + 1000 * noise_.level, 0.2)) {
      throw BadFitError(
          fmt::format("no grid fits it: {:.2g}% of the varying current at the source, bus {}, is "
                      "not that of the loads; check that every load and the source are measured, "
                      "in amperes injected into the network",
                      100 * rest, source.name),
          rest);
    }
    network_.shunts[source_] = fit_shunt(source);
    peeled_[source_] = true;
  }

  /// An impedance in the middle of the grid's own, at the bus's voltage level.
  [[nodiscard]] double typical_ohms(const Bus& bus) const {
    std::vector<double> scaled;
    for (const Link& link : network_.links) {
      scaled.push_back(std::abs(link.impedance(0, 0)) / std::pow(buses_[link.child].volts, 2));
    }
    return scaled.empty() ? 1 : median(scaled) * bus.volts * bus.volts;
  }

  /// The bus of the known grid whose voltage gives that of a bus without current, and their gap.
  [[nodiscard]] std::pair<double, std::size_t> find_host(std::size_t bus) const {
    std::vector<std::pair<std::size_t, double>> hosts;
    double best = kInfinite;
    for (const std::size_t other : neighbours_[bus]) {
      if (hosts.size() == kWide.candidates) break;
      if (!peeled_[other]) continue;
      hosts.emplace_back(other, relate(buses_[bus], buses_[other]).misfit);
      best = std::min(best, hosts.back().second);
    }
    std::pair<double, std::size_t> nearest{kInfinite, buses_.size()};
    if (best > std::max(2 * noise_.level * noise_.scatter(), 1e-8)) return nearest;
    for (const auto& [host, misfit] : hosts) {
      if (!noise_.ties(misfit, best)) continue;
      nearest = std::min(nearest, {voltage_gap(buses_[bus], buses_[host]), host});
    }
    return nearest;
  }

  /// Grows the known grid by the nearest dead end each time, so that a chain keeps its order.
  void attach_dead_ends() {
    std::vector<std::pair<double, std::size_t>> hosts(buses_.size());
    std::vector<std::size_t> left;
    for (std::size_t bus = 0; bus < buses_.size(); ++bus) {
      if (peeled_[bus]) continue;
      left.push_back(bus);
      hosts[bus] = find_host(bus);
    }
    while (!left.empty()) {
      const std::size_t bus = *std::min_element(
          left.begin(), left.end(), [&](auto a, auto b) { return hosts[a] < hosts[b]; });
      const std::size_t host = hosts[bus].second;
      if (host == buses_.size()) refuse_unexplained_voltages(left);
      remove(bus, {host}, fit_branch(buses_[bus], buses_[host], noise_, typical_ohms(buses_[bus])));
      std::erase(left, bus);
      for (const std::size_t other : left) {
        if (mirrors(buses_[other], buses_[bus], noise_)) hosts[other] = find_host(other);
      }
    }
  }

  [[noreturn]] void refuse_unexplained_voltages(const std::vector<std::size_t>& left) const {
    std::vector<std::string> names;
    names.reserve(left.size());
    for (const std::size_t bus : left) names.push_back(buses_[bus].name);
    throw BadFitError(fmt::format("no grid fits it: no current is recorded at {}, yet the voltage "
                                  "there follows no other bus; add the missing current columns",
                                  name_some(names)),
                      1);
  }

  std::vector<Bus> buses_;
  std::size_t source_;
  const Progress& progress_;
  std::vector<std::vector<std::size_t>> neighbours_;
  std::vector<bool> peeled_;
  std::vector<bool> stale_;  ///< the bus's entry of `parents_` is out of date
  std::vector<std::optional<ParentChoice>> parents_;
  std::vector<double> swings_;  ///< the largest varying current that has entered each bus
  Noise noise_;
  Network network_;
};

}  // namespace

Network peel(std::vector<Bus> buses, std::size_t source, std::size_t samples,
             const Progress& progress) {
  return Peeler(std::move(buses), source, samples, progress).run();
}

}  // namespace gridid
