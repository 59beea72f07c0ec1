#include "track/twins.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <utility>
#include <vector>

namespace gridid::track {
namespace {

bool joins_twins(const KnownBranch& known) {
  const Branch& branch = known.branch;
  const Matrix& ratio = known.element.ratio;
  const bool is_unresolved =
      branch.status == Status::bounded || branch.status == Status::unobservable;
  return ratio.rows() == ratio.cols() && ratio.isIdentity(1e-3) &&
         (branch.kind == BranchKind::closed_switch || is_unresolved);
}

/// The twins of a bus, itself included, each with the one through which it is reached.
std::map<std::size_t, std::size_t> twins_of(std::size_t bus, const Grid& grid) {
  std::map<std::size_t, std::size_t> reached{{bus, bus}};
  for (std::vector<std::size_t> open{bus}; !open.empty();) {
    const std::size_t near = open.back();
    open.pop_back();
    for (const std::size_t next : grid.neighbours(near)) {
      if (joins_twins(*grid.branch_at(site_of(near, next))) && reached.emplace(next, near).second) {
        open.push_back(next);
      }
    }
  }
  return reached;
}

/// The links from `end` to one of its twins.
std::vector<Site> path_to(std::size_t twin, std::size_t end, const Grid& grid) {
  const std::map<std::size_t, std::size_t> twins = twins_of(end, grid);
  std::vector<Site> path;
  for (auto at = twins.find(twin); at != twins.end() && at->first != end;
       at = twins.find(at->second)) {
    path.push_back(site_of(at->first, at->second));
  }
  return path;
}

bool have_parted(const network::SeriesElement& twins, const Deviations& deviations,
                 const Window& window) {
  const Eigen::ArrayXd gaps =
      (window.voltages(twins.from_nodes, Eigen::all) - window.voltages(twins.to_nodes, Eigen::all))
          .rowwise()
          .squaredNorm();
  const Eigen::ArrayXd variances = deviations.voltage(twins.from_nodes).cwiseAbs2() +
                                   deviations.voltage(twins.to_nodes).cwiseAbs2();
  return (gaps / variances).sum() > noise_bound(window.samples * double(gaps.size()), 5);
}

/// A switch that feeds something and now ends elsewhere has been switched, and was not misplaced.
bool may_be_misplaced(const KnownBranch& known, std::size_t far, const Grid& grid,
                      const Window& window) {
  if (!known.branch.confidence && known.branch.status != Status::unobservable) return false;
  return !joins_twins(known) || (grid.neighbours(far).size() == 1 &&
                                 window.currents(grid.buses()[far].nodes, Eigen::all).isZero(0));
}

/// Empty if the twin lacks one of the branch's phases.
std::optional<Grid> moved(const Grid& grid, std::size_t far, std::size_t end, std::size_t twin) {
  const KnownBranch& known = *grid.branch_at(site_of(far, end));
  const std::vector<Node>& nodes = grid.model().nodes;
  const NodeList before = known.element.nodes();
  NodeList after = before;
  for (Eigen::Index& node : after) {
    if (grid.bus_of(node) != end) continue;
    const NodeList& others = grid.buses()[twin].nodes;
    const auto like = std::ranges::find(others, nodes[node].phase,
                                        [&](Eigen::Index k) { return nodes[k].phase; });
    if (like == others.end()) return std::nullopt;
    node = *like;
  }
  const SparseMatrix change = spread_over(after, known.element.stamp, std::ssize(nodes)) -
                              spread_over(before, known.element.stamp, std::ssize(nodes));
  Grid next = grid.with(change, {site_of(far, end), site_of(far, twin)});
  Branch row = known.branch;
  (row.from == grid.buses()[end].name ? row.from : row.to) = grid.buses()[twin].name;
  row.confidence = 1;
  row.runner_up.reset();
  next.describe_as(site_of(far, twin), row);
  return next;
}

/// Those of `end` that have parted from it, the one that `known` was nearly hung on first.
BusSet parted_twins(const Grid& grid, std::size_t end, const KnownBranch& known,
                    const Deviations& deviations, const Window& window) {
  std::multimap<std::size_t, std::size_t> by_distance;
  for (const auto& [twin, through] : twins_of(end, grid)) {
    const std::vector<Site> path = path_to(twin, end, grid);
    const auto is_own = [&](Site site) { return grid.branch_at(site) == &known; };
    if (path.empty() || std::ranges::any_of(path, is_own)) continue;
    if (have_parted(grid.branch_at(path.front())->element, deviations, window)) {
      by_distance.emplace(path.size(), twin);
    }
  }
  BusSet twins;
  for (const auto& [distance, twin] : by_distance) twins.push_back(twin);
  const BusPair second = known.branch.runner_up.value_or(BusPair{});
  std::stable_partition(twins.begin(), twins.end(), [&](std::size_t twin) {
    return grid.buses()[twin].name == second.from || grid.buses()[twin].name == second.to;
  });
  return twins;
}

/// A stub that proves to have carried a branch's current without a drop is a closed switch.
Grid with_switch_for(const KnownBranch& stub, const Grid& grid) {
  constexpr double kSiemens = 1e6;
  const Matrix one =
      kSiemens * Matrix::Identity(stub.element.series.rows(), stub.element.series.rows());
  const Matrix stamp = (Matrix(2 * one.rows(), 2 * one.rows()) << one, -one, -one, one).finished();
  const Site site = site_of(stub.element.from, stub.element.to);
  Grid next = grid.with(
      spread_over(stub.element.nodes(), stamp - stub.element.stamp, grid.admittance().rows()),
      {site});
  Branch row = next.branch_at(site)->branch;
  row.status = Status::bounded;
  for (Impedance& entry : row.impedances) entry.status = Status::bounded;
  next.describe_as(site, row);
  return next;
}

struct Move {
  std::size_t far;
  std::size_t end;
  std::size_t twin;
};

std::vector<Move> moves_at(const BusSet& suspects, const Grid& grid, const Deviations& deviations,
                           const Window& window) {
  // A suspect can stand in for its twin.
  BusSet with_twins;
  for (const std::size_t bus : suspects) {
    for (const auto& [twin, through] : twins_of(bus, grid)) add_ends(with_twins, {twin, twin});
  }
  std::vector<Move> moves;
  for (const std::size_t far : with_twins) {
    for (const std::size_t end : grid.neighbours(far)) {
      const KnownBranch& known = *grid.branch_at(site_of(far, end));
      if (!may_be_misplaced(known, far, grid, window)) continue;
      for (const std::size_t twin : parted_twins(grid, end, known, deviations, window)) {
        moves.push_back({far, end, twin});
      }
    }
  }
  return moves;
}

/// Empty if an earlier move rules this one out.
std::optional<Rehung> after(const Move& move, const Grid& first,
                            const std::optional<Rehung>& last) {
  const Grid& grid = last ? last->grid : first;
  const KnownBranch* known = grid.branch_at(site_of(move.far, move.end));
  const std::vector<Site> path = path_to(move.twin, move.end, grid);
  if (known == nullptr || path.empty() || grid.branch_at(site_of(move.far, move.twin)) != nullptr) {
    return std::nullopt;
  }
  std::optional<Grid> next = moved(grid, move.far, move.end, move.twin);
  if (!next) return std::nullopt;
  for (const Site& site : path) {
    const KnownBranch& link = *grid.branch_at(site);
    if (!joins_twins(*known) && link.branch.status == Status::unobservable) {
      next = with_switch_for(link, *next);
    }
  }
  const std::vector<network::BusNodes>& buses = grid.buses();
  return Rehung{std::move(*next), fmt::format("{}{} proves to be joined to {}, not to {}",
                                              last ? last->remark + "; " : "", buses[move.far].name,
                                              buses[move.twin].name, buses[move.end].name)};
}

}  // namespace

Rehangings rehang_on_twins(const Grid& grid, const Deviations& deviations, const Window& window,
                           const BusSet& suspects) {
  Rehangings found;
  std::vector<Move> made;
  std::vector<Move> undecided;
  for (const Move& move : moves_at(suspects, grid, deviations, window)) {
    std::optional<Rehung> next = after(move, grid, found.certain);
    if (!next) continue;
    // The twins stay free, since their link may have opened.
    BusSet with = suspects;
    for (const Site& site : path_to(move.twin, move.end, grid)) add_ends(with, site);
    BusSet without = with;
    std::erase(without, move.far);
    if (const auto stand_ins = twins_of(move.far, grid); !stand_ins.contains(move.end))
      std::erase_if(without, [&](std::size_t bus) { return stand_ins.contains(bus); });
    const auto is_balanced_in = [&](const Grid& tried) {
      const Whitened whitened(tried, deviations, window);
      const auto terms = static_cast<double>(grid.buses()[move.far].nodes.size()) * window.samples;
      return whitened.misfit_without(grid.nodes_of(without)) -
                 whitened.misfit_without(grid.nodes_of(with)) <
             2 * noise_bound(terms, 4);
    };
    if (is_balanced_in(found.certain ? found.certain->grid : grid)) continue;
    if (is_balanced_in(next->grid)) {
      found.certain = std::move(next);
      made.push_back(move);
    } else {
      undecided.push_back(move);
    }
  }
  for (const Move& spared : made) {
    std::optional<Rehung> others;
    for (const Move& move : made) {
      if (&move == &spared) continue;
      if (auto next = after(move, grid, others)) others = std::move(next);
    }
    found.possible.push_back(others.value_or(Rehung{grid, ""}));
  }
  for (const Move& move : undecided) {
    if (auto next = after(move, grid, found.certain)) found.possible.push_back(std::move(*next));
  }
  return found;
}

}  // namespace gridid::track
