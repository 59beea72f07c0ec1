#include "topology/frontier.hpp"

#include <algorithm>
#include <utility>

#include "linalg/products.hpp"
#include "topology/dead_ends.hpp"
#include "topology/junctions.hpp"
#include "topology/link_fit.hpp"

namespace gridid::topology {
namespace {

/// How much a current varies, apart from following the supply.
double swing_of(const BusSignals& bus, const Matrix& current) {
  return linalg::remainder(current, bus.voltage_basis.leftCols(1)).norm();
}

double imbalance_of(const BusSignals& bus, double swing) {
  const double rest = linalg::remainder(bus.current, bus.voltage_basis).norm();
  // A lone load's current follows its own voltage too, but by far more than shunts make it.
  constexpr double kByShunts = 0.05;
  return rest > 0 ? std::max(rest / swing, swing_of(bus, bus.current) / swing - kByShunts) : 0;
}

void add_new(std::vector<std::size_t>& list, const std::vector<std::size_t>& more) {
  for (const std::size_t bus : more) {
    if (std::ranges::find(list, bus) == list.end()) list.push_back(bus);
  }
}

}  // namespace

Frontier::Frontier(std::vector<BusSignals>& buses, std::size_t root, const Noise& noise,
                   int threads)
    : buses_(buses), root_(root), noise_(noise), threads_(threads), ranking_(buses, threads) {
  while (removed_.size() < buses_.size()) enrol();
}

void Frontier::enrol() {
  const std::size_t place = removed_.size();
  const BusSignals& bus = buses_[place];
  removed_.push_back(false);
  dead_end_.push_back(false);
  link_of_.emplace_back();
  doubted_.emplace_back();
  swings_.push_back(0);
  imbalances_.push_back(0);
  for (Search& search : searches_) {
    search.matches.emplace_back();
    search.breadths.push_back(0);
  }
  if (!bus.carries_current()) return;
  injections_[place] = bus.current;
  swings_.back() = swing_of(bus, bus.current);
  imbalances_.back() = imbalance_of(bus, swings_.back());
  if (place != root_) pending_.insert(place);
}

std::size_t Frontier::add(BusSignals bus) {
  ranking_.add(bus);
  buses_.push_back(std::move(bus));
  enrol();
  return buses_.size() - 1;
}

std::vector<std::size_t> Frontier::candidates(std::size_t bus, std::size_t most) const {
  return ranking_.nearest(bus, most, [&](std::size_t other) {
    return is_left(other) && !mirrors(buses_[other], buses_[bus], noise_);
  });
}

std::size_t Frontier::holder_of(std::size_t bus) const {
  while (const std::optional<std::size_t>& link = link_of_[bus]) bus = forest_.links[*link].parent;
  return bus;
}

std::optional<Match> Frontier::best_parent(std::size_t bus, std::size_t breadth,
                                           const Ranking::Filter& is_wanted) const {
  std::vector<std::size_t> tried = ranking_.nearest(bus, breadth, is_wanted);
  std::optional<Match> match = choose_parent(buses_, bus, tried, noise_);
  if (!match || tried.size() < breadth) return match;
  // The short list holds the nearest only among buses that are like this one.
  const auto is_unlike = [&] {
    return !recording::share_level(buses_[bus], buses_[match->bus]) ||
           buses_[match->bus].size() > buses_[bus].size();
  };
  if (noise_.unexplained(match->relation) < 1e-5 && !is_unlike()) return match;
  const auto improve = [&](std::vector<std::size_t> others) {
    std::erase_if(others, [&](std::size_t other) {
      return other == bus || std::ranges::count(tried, other) > 0;
    });
    add_new(tried, others);
    add_new(others, {match->bus});
    if (others.size() > 1) match = choose_parent(buses_, bus, others, noise_).value_or(*match);
  };
  constexpr std::size_t kFew = 6;
  improve(ranking_.nearest_but_for(bus, buses_[bus].current, kFew, is_wanted));
  // All buses of an unloaded chain fit alike, and it may be longer than any list.
  for (std::set<std::size_t> held; is_unlike() && held.insert(match->bus).second;) {
    improve(around(match->bus, kFew, is_wanted));
  }
  return match;
}

/// A lateral of one phase says little about a bus of three, but has that on its own list.
std::vector<std::size_t> Frontier::around(std::size_t bus, std::size_t breadth,
                                          const Ranking::Filter& is_wanted) const {
  std::vector<std::size_t> others = ranking_.nearest(bus, breadth, is_wanted);
  for (const std::size_t other : ranking_.listing(bus)) {
    if (buses_[other].size() < buses_[bus].size() && is_wanted(other)) add_new(others, {other});
  }
  return others;
}

std::optional<Match> Frontier::best_sibling(std::size_t bus, std::size_t breadth) const {
  const auto is_pending = [&](std::size_t other) { return pending_.contains(other); };
  std::vector<std::size_t> others = around(bus, breadth, is_pending);
  std::ranges::stable_sort(others, {}, [&](std::size_t k) { return swings_[k] * buses_[k].volts; });
  return choose_sibling(buses_, bus, others, noise_);
}

std::optional<Match> Frontier::best(Kin kin, std::size_t bus, std::size_t breadth) const {
  if (kin == Kin::sibling) return best_sibling(bus, breadth);
  return best_parent(bus, breadth, [&](std::size_t other) {
    if (kin == Kin::lost_parent)
      return !is_left(other) && holder_of(other) != bus && !aside_.contains(other);
    return is_left(other) && !doubted_[bus].contains(other) &&
           !mirrors(buses_[other], buses_[bus], noise_);
  });
}

const Frontier::Matches& Frontier::seek(Kin kin, std::size_t breadth) {
  Search& search = searches_.at(static_cast<std::size_t>(kin));
  std::vector<std::size_t> open;
  for (const std::size_t bus : pending_) {
    // A lost parent may have been peeled into this bus since.
    const std::optional<Match>& match = search.matches[bus];
    if (search.breadths[bus] < breadth ||
        (kin == Kin::lost_parent && match && holder_of(match->bus) == bus))
      open.push_back(bus);
  }
  for (const std::size_t bus : open) doubted_[bus].clear();
  const auto count = std::ssize(open);
#pragma omp parallel for schedule(dynamic) num_threads(threads_) if (count > 4)
  for (std::ptrdiff_t k = 0; k < count; ++k) {
    search.matches[open[k]] = best(kin, open[k], breadth);
    search.breadths[open[k]] = breadth;
  }
  return search.matches;
}

void Frontier::forget_matches() {
  for (const std::size_t bus : pending_) outdate(bus);
}

void Frontier::refit_at_finish() {
  forget_matches();
  for (std::size_t link = 0; link < forest_.links.size(); ++link) unfit_.insert(link);
}

void Frontier::outdate(std::size_t bus) {
  for (Search& search : searches_) search.breadths[bus] = 0;
}

/// Those that rest on a bus that is gone, or on this one's current.
void Frontier::outdate_matches_with(std::size_t bus) {
  const auto match_of = [&](Kin kin, std::size_t other) -> const std::optional<Match>& {
    return searches_.at(static_cast<std::size_t>(kin)).matches[other];
  };
  const auto forget = [&](Kin kin, std::size_t other) {
    searches_.at(static_cast<std::size_t>(kin)).breadths[other] = 0;
  };
  for (const std::size_t other : pending_) {
    if (const auto& match = match_of(Kin::parent, other); match && !is_left(match->bus)) {
      forget(Kin::parent, other);
      forget(Kin::lost_parent, other);
    }
    if (const auto& match = match_of(Kin::sibling, other);
        match && (!is_left(match->bus) || match->bus == bus))
      forget(Kin::sibling, other);
  }
}

double Frontier::share_done() const {
  return static_cast<double>(forest_.links.size()) / static_cast<double>(buses_.size());
}

void Frontier::hand_on(std::size_t bus, Matrix current) {
  for (std::optional<std::size_t> through; (through = link_of_[bus]);) {
    Link& link = forest_.links[*through];
    link.flow += current;
    unfit_.insert(*through);
    current = linalg::product(current, link.ratio);
    bus = link.parent;
  }
  BusSignals& holder = buses_[bus];
  // With a current it is no dead end any more, and a candidate for those that it mirrors.
  if (swings_[bus] == 0) {
    for (const std::size_t other : ranking_.listing(bus)) {
      if (pending_.contains(other) && (dead_end_[bus] || mirrors(holder, buses_[other], noise_)))
        outdate(other);
    }
  }
  dead_end_[bus] = false;
  holder.current += current;
  swings_[bus] = std::max(swings_[bus], swing_of(holder, current));
  imbalances_[bus] = imbalance_of(holder, swings_[bus]);
  if (bus != root_ && !removed_[bus] && holder.carries_current()) pending_.insert(bus);
  outdate(bus);
  outdate_matches_with(bus);
}

void Frontier::close(std::size_t bus) {
  removed_[bus] = true;
  pending_.erase(bus);
  outdate_matches_with(bus);
}

void Frontier::set_aside(std::size_t bus, std::size_t host) {
  dead_end_[bus] = true;
  aside_[bus] = host;
  outdate_matches_with(bus);
}

void Frontier::doubt(Kin kin, std::size_t bus, double misfit) {
  Search& search = searches_.at(static_cast<std::size_t>(kin));
  Match& match = *search.matches[bus];
  match.relation.misfit = misfit;
  if (kin != Kin::parent) return;
  doubted_[bus].insert(match.bus);
  const std::optional<Match> next = best(kin, bus, kUsualBreadth);
  if (next && next->relation.misfit < misfit) match = *next;
}

void Frontier::remove(Link link) {
  const std::size_t bus = link.child;
  const std::size_t parent = link.parent;
  removed_[bus] = true;
  pending_.erase(bus);
  hand_on(parent, linalg::product(link.flow, link.ratio));
  buses_[parent].may_ground |= link.may_ground;
  link_of_[bus] = forest_.links.size();
  forest_.links.push_back(std::move(link));
  // Over a branch without a drop, what mirrors this bus mirrors its parent too.
  const auto mark_if_dead_end = [&](std::size_t other) {
    const auto is_mirrored = [&](std::size_t k) {
      return mirrors(buses_[other], buses_[k], noise_);
    };
    if (!is_left(other) || swings_[other] > 0 || !is_mirrored(bus)) return false;
    dead_end_[other] = !is_mirrored(parent);
    return true;
  };
  // Copies of one voltage can be so many that they fill each other's lists.
  std::vector<std::size_t> mirrored{bus};
  std::set<std::size_t> seen{bus};
  while (!mirrored.empty()) {
    const std::size_t host = mirrored.back();
    mirrored.pop_back();
    for (const std::size_t other : ranking_.listing(host)) {
      if (seen.insert(other).second && mark_if_dead_end(other)) mirrored.push_back(other);
    }
  }
  outdate_matches_with(bus);
}

Forest Frontier::finish() {
  forest_.root = root_;
  forest_.imbalance = imbalances_[root_];
  removed_[root_] = true;
  for (const auto& [bus, host] : aside_) {
    if (removed_[bus] || !removed_[host] || recording::share_level(buses_[bus], buses_[host]))
      continue;
    Link& link = forest_.links.emplace_back(
        fit_link(buses_[bus], buses_[host], noise_, typical_impedance(buses_, forest_)));
    link.child = bus;
    link.parent = host;
    removed_[bus] = true;
  }
  attach_dead_ends(buses_, ranking_, noise_, removed_, forest_);
  const double typical = typical_impedance(buses_, forest_);
  for (std::size_t link = 0; link < forest_.links.size(); ++link) {
    if (forest_.links[link].ohms == 0) unfit_.insert(link);
  }
  for (const std::size_t link : unfit_) refit(forest_.links[link], buses_, noise_, typical);
  for (BusSignals& bus : buses_) bus.current.setZero();
  for (auto& [bus, current] : injections_) buses_[bus].current = std::move(current);
  return std::move(forest_);
}

}  // namespace gridid::topology
