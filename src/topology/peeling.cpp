#include "topology/peeling.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numbers>
#include <optional>
#include <utility>

#include "base/constants.hpp"
#include "topology/frontier.hpp"
#include "topology/junctions.hpp"
#include "topology/link_fit.hpp"
#include "topology/nearest_tree.hpp"
#include "topology/rounding_noise.hpp"

namespace gridid::topology {
namespace {

// As strains, which are shares of a drop.
/// Only what rounding and the ratios' tiny errors leave: nothing can fit better.
constexpr double kCertain = 1e-5;
/// What sensors' gains and misplaced shunts leave of a true relation.
constexpr double kPlausible = 0.02;
/// Nothing of the sort lies between the first two siblings, and a loop must not pass for them.
constexpr double kFirstJunction = 1e-3;

/// A free ratio fits some noise too, so real windings may leave so many times as much.
constexpr double kByRealWindings = 3;
/// A misfit of so many times the noise may still be a small lateral's that went astray.
constexpr double kNearNoise = 3;

/// If a drop of so many times the noise leaves only noise, the current explains nearly all of it.
constexpr double kClearDrop = 2;
constexpr std::size_t kWideBreadth = 40;

/// A bus that could go next, and how.
struct Move {
  double strain = base::kInfinite;
  double rank = 0;
  std::size_t bus = 0;
  std::size_t other = 0;
  Kin kin = Kin::parent;
  double misfit = 0;
  double unexplained = base::kInfinite;  ///< as a share of the drop

  auto operator<=>(const Move&) const = default;  // NOLINT(modernize-use-nullptr)
};

class Peeler {
 public:
  Peeler(std::vector<BusSignals>& buses, Noise& noise, const PeelOptions& options)
      : buses_(buses),
        noise_(noise),
        options_(options),
        frontier_(buses, options.root, noise, options.threads) {}

  Forest run() {
    if (noise_.is_rounding())
      measure_noise_at_leaves(buses_, frontier_, options_.infers_junctions, noise_);
    const auto unmetered = ways_to_unmetered();
    while (!frontier_.pending().empty()) {
      step();
      for (const auto& [bus, parent] : unmetered) {
        if (!buses_[bus].carries_current() && !frontier_.is_left(parent))
          frontier_.set_aside(bus, parent);
      }
      if (options_.progress)
        options_.progress("finding branches", std::min(frontier_.share_done(), 1.0));
    }
    Forest forest = frontier_.finish();
    noise_ = rounding_noise_.value_or(noise_);
    // A relation holds the noise of two voltages.
    forest.noise =
        noise_.is_rounding() ? noise_.level / std::sqrt(2 * noise_.kept_share) : noise_.of_sensors;
    return forest;
  }

 private:
  /// The buses with an unknown current and those on the way to them, each after its nearest parent.
  /// Such a voltage stands in for that current in any relation, so it must go with its parent.
  [[nodiscard]] std::vector<std::pair<std::size_t, std::size_t>> ways_to_unmetered() const {
    std::vector<bool> is_on_way;
    for (const BusSignals& bus : buses_) is_on_way.push_back(!bus.is_metered);
    is_on_way[options_.root] = false;
    if (std::ranges::count(is_on_way, true) == 0) return {};
    auto tree = nearest_neighbours_tree(buses_, frontier_, noise_, options_.root);
    for (auto link = tree.rbegin(); link != tree.rend(); ++link)
      is_on_way[link->second] = is_on_way[link->second] || is_on_way[link->first];
    std::erase_if(tree, [&](const auto& link) { return !is_on_way[link.first]; });
    return tree;
  }

  /// Makes the move of least strain. It looks further only while none is good enough.
  void step() {
    if (close_island()) return;
    Move leaf = best_move(Kin::parent, kUsualBreadth);
    if (leaf.strain <= kCertain) return take(leaf);
    const Move outermost = follows_voltages() ? outermost_move() : Move();
    if (outermost.strain <= kCertain) return take_as_it_is(outermost);
    for (const std::size_t breadth : {kUsualBreadth, kWideBreadth}) {
      leaf = std::min(best_move(Kin::parent, breadth), best_move(Kin::lost_parent, breadth));
      if (leaf.strain > kCertain && join_siblings(breadth, std::min(leaf.strain, kPlausible)))
        return;
      if (leaf.strain <= kPlausible) return take(leaf);
    }
    if (outermost.strain <= kPlausible + noise_.roughness) return take_as_it_is(outermost);
    const auto is_near_noise = [&](const Move& move) {
      return std::isfinite(move.strain) && move.misfit < kNearNoise * noise_.level;
    };
    if (is_near_noise(outermost)) return take_as_it_is(outermost);
    if (join_across_phases() || (has_junctions_ && join_siblings(kWideBreadth, leaf.strain / 2)))
      return;
    // A small drop leaves little however wrong the leaf, so it must also explain more of its own.
    if (is_near_noise(leaf) && leaf.unexplained <= outermost.unexplained) return take(leaf);
    force(outermost);
  }

  /// A drop within the noise cannot tell whether all of a bus's current is known. Such buses go in
  /// the order of the tree that the voltages alone suggest, if that has all buses.
  [[nodiscard]] bool follows_voltages() const { return !noise_.is_rounding() && !has_junctions_; }

  /// The last pending bus of that tree, and its parent there.
  std::pair<std::size_t, std::size_t> outermost_bus() {
    while (!nearest_.empty() && frontier_.holder_of(nearest_.back().first) != nearest_.back().first)
      nearest_.pop_back();
    // A bus without a current keeps its place, as one may yet be handed to it.
    const auto is_pending = [&](const auto& one) {
      return frontier_.pending().contains(one.first);
    };
    for (;;) {
      if (const auto next = std::find_if(nearest_.rbegin(), nearest_.rend(), is_pending);
          next != nearest_.rend()) {
        auto [bus, parent] = *next;
        // Its parent there may have been hung from it.
        while (frontier_.holder_of(parent) == bus) parent = nearest_parents_.at(parent);
        return {bus, parent};
      }
      nearest_ = nearest_neighbours_tree(buses_, frontier_, noise_, options_.root);
      nearest_parents_ = {nearest_.begin(), nearest_.end()};
    }
  }

  /// A stiff voltage on another level lends a relation none of its noise, unlike a neighbour's.
  [[nodiscard]] bool outdoes(const Match& rival, const Match& held, std::size_t bus) const {
    const bool leaves_level = recording::share_level(buses_[bus], buses_[held.bus]) &&
                              !recording::share_level(buses_[bus], buses_[rival.bus]);
    return !noise_.ties(held.relation.misfit,
                        rival.relation.misfit * (leaves_level ? std::numbers::sqrt2 : 1));
  }

  /// Whether the parent that the voltages suggest fits as well as this one on another level.
  [[nodiscard]] bool has_nearer_parent(std::size_t bus, const Match& match) const {
    const auto near = nearest_parents_.find(bus);
    if (near == nearest_parents_.end() || recording::share_level(buses_[bus], buses_[match.bus]) ||
        !recording::share_level(buses_[bus], buses_[near->second]) ||
        frontier_.holder_of(near->second) == bus)
      return false;
    return !outdoes(match, {near->second, relate(buses_[bus], buses_[near->second])}, bus);
  }

  Move outermost_move() {
    const auto [bus, parent] = outermost_bus();
    Match match{parent, relate(buses_[bus], buses_[parent])};
    const std::optional<Match>& best = frontier_.seek(Kin::parent, kUsualBreadth)[bus];
    // That tree leaves out the unloaded secondary of a transformer.
    const auto is_level = [this, child = bus](std::size_t other) {
      return recording::share_level(buses_[child], buses_[other]);
    };
    if (best && (outdoes(*best, match, bus) || (is_level(best->bus) && !is_level(parent))))
      match = *best;
    // So small a current was not missed when its parent went.
    const std::optional<Match>& lost = frontier_.seek(Kin::lost_parent, kUsualBreadth)[bus];
    if (lost && outdoes(*lost, match, bus)) match = *lost;
    return {
        noise_.strain(match.relation),     0, bus, match.bus, Kin::parent, match.relation.misfit,
        noise_.unexplained(match.relation)};
  }

  /// In that tree.
  [[nodiscard]] bool lies_beyond(std::size_t other, std::size_t bus) const {
    while (other != bus && nearest_parents_.contains(other)) other = nearest_parents_.at(other);
    return other == bus;
  }

  /// No bus is a leaf. The next one goes to its nearest neighbour, unless its current explains most
  /// of the drop from another.
  void force(const Move& outermost) {
    constexpr double kMostUnexplained = 0.5;
    has_forced_ = true;
    auto [bus, parent] = outermost_bus();
    // The voltage of a bus further out stands in for a load there that nothing measures.
    if (outermost.strain < kMostUnexplained && !lies_beyond(outermost.other, bus))
      parent = outermost.other;
    Link link = force_link(buses_[bus], buses_[parent], noise_);
    link.child = bus;
    link.parent = parent;
    frontier_.remove(std::move(link));
  }

  /// What is left beside a branch that was forced can pass for a junction.
  [[nodiscard]] bool may_infer() const {
    return options_.infers_junctions && (has_junctions_ || !has_forced_);
  }

  std::vector<Move> moves(Kin kin, std::size_t breadth) {
    const Frontier::Matches& matches = frontier_.seek(kin, breadth);
    std::vector<Move> found;
    for (const std::size_t bus : frontier_.pending()) {
      const std::optional<Match>& match = matches[bus];
      if (!match) continue;
      const Relation& relation = match->relation;
      if (kin != Kin::sibling && follows_voltages() &&
          (relation.drop < kClearDrop * noise_.level || has_nearer_parent(bus, *match)))
        continue;
      double strain = noise_.strain(relation);
      // An unloaded bus that was skipped on the way fits like a parent, but for its sign.
      if (kin != Kin::sibling && noise_.runs_backward(relation)) strain += 1;
      // Noise can hide that a small lateral is still to come, so those go first that can hide
      // least.
      const double hidden = relation.misfit / (relation.drop + recording::kRounding);
      double power = frontier_.swing(bus) * buses_[bus].volts;
      if (kin == Kin::sibling) power += frontier_.swing(match->bus) * buses_[match->bus].volts;
      const double rank = noise_.is_rounding() ? hidden : power * std::min(1.0, 10 * hidden);
      found.push_back(
          {strain, rank, bus, match->bus, kin, relation.misfit, noise_.unexplained(relation)});
    }
    return found;
  }

  Move best_move(Kin kin, std::size_t breadth) {
    const std::vector<Move> all = moves(kin, breadth);
    return all.empty() ? Move() : std::ranges::min(all);
  }

  [[nodiscard]] Link fit_leaf(std::size_t bus, std::size_t parent) const {
    const BusSignals& child = buses_[bus];
    Link link = child.loose_drops.empty()
                    ? fit_link(child, buses_[parent], noise_, 0)
                    : fit_link(tightened(child, buses_[parent], false), buses_[parent], noise_, 0);
    link.child = bus;
    link.parent = parent;
    return link;
  }

  void take_as_it_is(const Move& leaf) { frontier_.remove(fit_leaf(leaf.bus, leaf.other)); }

  void take(const Move& leaf) {
    Link link = fit_leaf(leaf.bus, leaf.other);
    // A free relation can hold where no real windings do. Then it has to wait for its turn.
    Relation real = frontier_.seek(leaf.kin, kUsualBreadth)[leaf.bus]->relation;
    const double free_misfit = std::exchange(real.misfit, link.misfit);
    if (link.misfit > kByRealWindings * free_misfit &&
        noise_.strain(real) > 2 * leaf.strain + kCertain)
      return frontier_.doubt(leaf.kin, leaf.bus, link.misfit);
    frontier_.remove(std::move(link));
  }

  /// Whether a junction explains far more of the bus's voltage than any parent does. The first one
  /// must be beyond doubt; after it, a junction is as likely as a leaf.
  bool needs_junction(std::size_t bus, double misfit) {
    misfit = std::max(misfit, noise_.level);
    const double enough = misfit * (has_junctions_ ? noise_.scatter() : 2);
    return std::ranges::all_of(std::array{Kin::parent, Kin::lost_parent}, [&](Kin kin) {
      const std::optional<Match>& match = frontier_.seek(kin, kUsualBreadth)[bus];
      if (!match || match->relation.misfit > enough) return true;
      return fit_leaf(bus, match->bus).misfit > kByRealWindings * enough;
    });
  }

  /// Hangs two buses from a junction, if their strain is below `most`.
  bool join_siblings(std::size_t breadth, double most) {
    if (!may_infer()) return false;
    if (!has_junctions_) most = std::min(most, kFirstJunction);
    std::vector<Move> pairs = moves(Kin::sibling, breadth);
    std::ranges::sort(pairs);
    for (const Move& pair : pairs) {
      if (pair.strain >= most) break;
      const double misfit = relate_siblings(buses_[pair.bus], buses_[pair.other]).misfit;
      if (!needs_junction(pair.bus, misfit) || !needs_junction(pair.other, misfit)) continue;
      expect_junctions();
      buses_[pair.bus] = tightened(buses_[pair.bus], buses_[pair.other], true);
      buses_[pair.other] = tightened(buses_[pair.other], buses_[pair.bus], true);
      hang_from(junction_of(buses_[pair.bus], buses_[pair.other], noise_), pair.bus, pair.other);
      return true;
    }
    return false;
  }

  bool join_across_phases() {
    if (!may_infer()) return false;
    const std::vector<std::size_t> open(frontier_.pending().begin(), frontier_.pending().end());
    std::optional<Coupling> strongest;
    for (const std::size_t bus : open) {
      if (buses_[bus].size() == 3 || !needs_junction(bus, 0)) continue;
      const std::optional<Coupling> found =
          find_coupling(buses_, bus, frontier_.candidates(bus, kUsualBreadth), open, noise_,
                        has_junctions_ ? kPlausible : kFirstJunction);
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
    if (std::exchange(has_junctions_, true) || !noise_.is_rounding()) return;
    rounding_noise_ = noise_;
    noise_.of_sensors = kTraceOfShunts;
    noise_.level = std::max(noise_.level, std::numbers::sqrt2 * kTraceOfShunts);
    frontier_.refit_at_finish();
  }

  void hang_from(BusSignals junction, std::size_t a, std::size_t b) {
    const std::size_t parent = frontier_.add(std::move(junction));
    for (const std::size_t bus : {a, b}) {
      Link link = fit_link(buses_[bus], buses_[parent], noise_, 0);
      link.child = bus;
      link.parent = parent;
      frontier_.remove(std::move(link));
    }
  }

  /// A bus at which the currents balance is the source of another grid.
  bool close_island() {
    for (const std::size_t bus : frontier_.pending()) {
      if (buses_[bus].is_inferred || frontier_.imbalance(bus) > 10 * kCertain + 100 * noise_.level)
        continue;
      frontier_.close(bus);
      return true;
    }
    return false;
  }

  std::vector<BusSignals>& buses_;
  Noise& noise_;
  const PeelOptions& options_;
  Frontier frontier_;
  std::optional<Noise> rounding_noise_;  ///< as measured, while more is assumed
  std::vector<std::pair<std::size_t, std::size_t>> nearest_;  ///< buses and their parents
  std::map<std::size_t, std::size_t> nearest_parents_;        ///< also of those that are gone
  bool has_forced_ = false;
  bool has_junctions_ = false;
};

}  // namespace

Forest peel(std::vector<BusSignals>& buses, Noise& noise, const PeelOptions& options) {
  return Peeler(buses, noise, options).run();
}

}  // namespace gridid::topology
