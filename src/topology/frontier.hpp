#pragma once

#include <array>
#include <cstddef>
#include <map>
#include <optional>
#include <set>
#include <vector>

#include "topology/link_fit.hpp"
#include "topology/neighbours.hpp"
#include "topology/ranking.hpp"

namespace gridid::topology {

/// So many candidates nearly always include the right one.
inline constexpr std::size_t kUsualBreadth = 10;

/// What another bus can be to one whose current is known.
enum class Kin {
  parent,
  lost_parent,  ///< one that was removed or taken for a dead end, as noise hid this bus's current
  sibling,      ///< both hang from a bus without a sensor
};

/// A grid that is being taken apart: the links found so far, the buses that are left, and what each
/// of those would be joined to. A search is repeated only where something has changed.
class Frontier {
 public:
  using Matches = std::vector<std::optional<Match>>;

  /// Until `finish`, the buses' currents include what was handed on. `root` is never pending.
  Frontier(std::vector<BusSignals>& buses, std::size_t root, const Noise& noise, int threads);

  /// The buses whose current is not accounted for yet.
  [[nodiscard]] const std::set<std::size_t>& pending() const { return pending_; }
  /// The buses that are left and could be joined to this one, the likeliest first.
  [[nodiscard]] std::vector<std::size_t> candidates(std::size_t bus, std::size_t most) const;
  /// Likewise, with the dead ends off it.
  [[nodiscard]] std::vector<std::size_t> left_near(std::size_t bus, std::size_t most) const {
    return ranking_.nearest(bus, most, [&](std::size_t other) { return is_left(other); });
  }
  /// For each pending bus, the best among at least `breadth` candidates.
  const Matches& seek(Kin kin, std::size_t breadth);
  /// To be called when the noise has changed.
  void forget_matches();
  /// Likewise, if the links found so far are to be fitted again too.
  void refit_at_finish();

  [[nodiscard]] bool is_left(std::size_t bus) const { return !removed_[bus] && !dead_end_[bus]; }
  /// The bus that has this one's current now.
  [[nodiscard]] std::size_t holder_of(std::size_t bus) const;
  /// The largest varying current that has entered the bus.
  [[nodiscard]] double swing(std::size_t bus) const { return swings_[bus]; }
  /// The share of that which does not come out again.
  [[nodiscard]] double imbalance(std::size_t bus) const { return imbalances_[bus]; }
  [[nodiscard]] double share_done() const;

  /// Appends a bus without current, and returns its place.
  std::size_t add(BusSignals bus);
  /// Hands the bus's current on to the link's parent.
  void remove(Link link);
  /// Takes a bus whose currents balance for the root of a grid of its own.
  void close(std::size_t bus);
  /// It is a dead end, and no lost parent either. Across a transformer, it stays at that `host`.
  void set_aside(std::size_t bus, std::size_t host);
  /// Replaces the misfit of a match, which a closer look has shown to be too good. Another parent
  /// may then take its place.
  void doubt(Kin kin, std::size_t bus, double misfit);
  /// Joins the dead ends, and gives the buses their own currents back.
  [[nodiscard]] Forest finish();

 private:
  struct Search {
    Matches matches;
    std::vector<std::size_t> breadths;  ///< 0 where the match is out of date
  };

  void enrol();
  [[nodiscard]] std::optional<Match> best_parent(std::size_t bus, std::size_t breadth,
                                                 const Ranking::Filter& is_wanted) const;
  [[nodiscard]] std::vector<std::size_t> around(std::size_t bus, std::size_t breadth,
                                                const Ranking::Filter& is_wanted) const;
  [[nodiscard]] std::optional<Match> best_sibling(std::size_t bus, std::size_t breadth) const;
  [[nodiscard]] std::optional<Match> best(Kin kin, std::size_t bus, std::size_t breadth) const;
  void hand_on(std::size_t bus, Matrix current);
  void outdate(std::size_t bus);
  void outdate_matches_with(std::size_t bus);

  std::vector<BusSignals>& buses_;
  std::size_t root_;
  const Noise& noise_;
  int threads_;
  Ranking ranking_;
  std::set<std::size_t> pending_;
  std::vector<bool> removed_;
  std::vector<bool> dead_end_;  ///< hangs from a removed bus, so nothing can hang from it
  std::map<std::size_t, std::size_t> aside_;         ///< and their hosts
  std::vector<std::optional<std::size_t>> link_of_;  ///< through which a bus was removed
  std::vector<std::set<std::size_t>> doubted_;  ///< parents, since the bus was last searched for
  std::vector<double> swings_;
  std::vector<double> imbalances_;
  std::map<std::size_t, Matrix> injections_;  ///< of the buses that have one
  std::array<Search, 3> searches_;            ///< by Kin
  std::set<std::size_t> unfit_;               ///< links whose flow or noise has changed
  Forest forest_;
};

}  // namespace gridid::topology
