#include "topology/local_search.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <utility>

#include "topology/branch_fit.hpp"
#include "topology/patch.hpp"

namespace gridid::topology {
namespace {

/// A gain in log-likelihood below this is as likely chance.
constexpr double kWorthMoving = 8;

/// Another place for one end of a link, and the odds of it against the present one.
struct Rival {
  std::size_t link = 0;
  std::size_t kept = 0;
  std::size_t other = 0;
  double odds = 0;
};

/// Every choice of links to move if they are few; otherwise one or two, or all but one or two.
std::vector<std::vector<bool>> arrangements(const Patch& patch, std::size_t links) {
  constexpr std::size_t kFew = 5;
  std::vector<std::size_t> movable;
  std::vector<bool> all(links, false);
  for (std::size_t k = 0; k < links; ++k) {
    if (patch.can_move(k)) movable.push_back(k);
    all[k] = patch.can_move(k);
  }
  std::vector<std::vector<bool>> found{std::vector<bool>(links, false)};
  if (movable.size() > kFew) found.push_back(all);
  const std::size_t starts = found.size();
  for (const std::size_t link : movable) {
    const std::size_t varied = movable.size() > kFew ? starts : found.size();
    for (std::size_t k = 0; k < varied; ++k) {
      found.push_back(found[k]);
      found.back()[link] = !found[k][link];
    }
  }
  return found;
}

class Search {
 public:
  Search(const std::vector<recording::Bus>& buses, std::size_t samples, Network& network)
      : buses_(buses),
        samples_(samples),
        links_(network.links),
        at_bus_(buses.size()),
        stale_(links_.size(), true),
        changed_(links_.size(), false),
        rivals_(links_.size()) {
    for (std::size_t k = 0; k < links_.size(); ++k) {
      at_bus_[links_[k].child].push_back(k);
      at_bus_[links_[k].parent].push_back(k);
    }
  }

  /// Returns which links changed.
  std::vector<bool> run() {
    // Neighbouring patches judge by different voltages, so they can undo each other's moves.
    constexpr int kMostSweeps = 20;
    for (int sweep = 0; sweep <= kMostSweeps; ++sweep) {
      for (std::size_t k = 0; k < links_.size(); ++k) {
        if (stale_[k]) examine(k, sweep < kMostSweeps);
      }
    }
    empty_dead_ends();
    record_confidence();
    return changed_;
  }

 private:
  [[nodiscard]] bool is_movable(std::size_t link) const {
    const Link& own = links_[link];
    // An inferred voltage would only confirm the links that it was inferred from.
    return own.windings <= Windings::by_phase && own.ratio.sum().real() > 0 &&
           !buses_[own.child].is_inferred && !buses_[own.parent].is_inferred;
  }

  [[nodiscard]] bool are_joined(std::size_t a, std::size_t b) const {
    return std::ranges::any_of(at_bus_[a], [&](std::size_t k) { return links_[k].other(a) == b; });
  }

  void examine(std::size_t centre, bool may_move) {
    stale_[centre] = false;
    rivals_[centre].clear();
    if (!is_movable(centre)) return;
    const Link& middle = links_[centre];
    std::vector<std::size_t> outer;
    for (const std::size_t end : {middle.child, middle.parent}) {
      for (const std::size_t k : at_bus_[end]) {
        const bool closes_triangle = are_joined(links_[k].other(end), middle.other(end));
        if (k != centre && is_movable(k) && !closes_triangle) outer.push_back(k);
      }
    }
    // A patch costs the fourth power of its links, so those of a busbar are taken a few at a time.
    constexpr std::size_t kMostLinks = 12;
    const std::size_t patches = outer.size() <= kMostLinks ? 1 : 1 + outer.size() / 5;
    for (std::size_t first = 0; first < patches; ++first) {
      std::vector<std::size_t> some;
      for (std::size_t k = first; k < outer.size(); k += patches) some.push_back(outer[k]);
      if (rearrange(centre, some, may_move)) return;
    }
  }

  /// Returns whether it moved any of the `outer` links. Otherwise it notes their rivals.
  bool rearrange(std::size_t centre, const std::vector<std::size_t>& outer, bool may_move) {
    const Link& middle = links_[centre];
    std::vector<const Link*> outer_links;
    outer_links.reserve(outer.size());
    for (const std::size_t k : outer) outer_links.push_back(&links_[k]);
    const Patch patch(buses_, middle, outer_links, samples_);
    const std::vector<std::vector<bool>> options = arrangements(patch, outer.size());
    std::vector<double> costs;
    costs.reserve(options.size());
    for (const auto& moved : options) costs.push_back(patch.cost(moved));
    const auto best = std::ranges::min_element(costs) - costs.begin();
    if (may_move && costs[best] < costs.front() - kWorthMoving) {
      for (std::size_t k = 0; k < outer.size(); ++k) {
        if (options[best][k]) move(outer[k], centre);
      }
      return true;
    }
    for (std::size_t k = 0; k < outer.size(); ++k) {
      std::array<double, 2> weight{0, 0};
      for (std::size_t option = 0; option < options.size(); ++option) {
        weight[options[option][k] ? 1 : 0] += std::exp(costs[best] - costs[option]);
      }
      const std::size_t near = shared_end(outer[k], centre);
      rivals_[centre].push_back({outer[k], links_[outer[k]].other(near), middle.other(near),
                                 weight[1] / std::max(weight[0], 1e-300)});
    }
    return false;
  }

  [[nodiscard]] std::size_t shared_end(std::size_t link, std::size_t centre) const {
    const std::size_t child = links_[centre].child;
    return links_[link].child == child || links_[link].parent == child ? child
                                                                       : links_[centre].parent;
  }

  /// Slides one end of a link along the centre, which then carries that current too, or no more.
  void move(std::size_t k, std::size_t centre) {
    Link& link = links_[k];
    Link& middle = links_[centre];
    const std::size_t from = shared_end(k, centre);
    const std::size_t to = middle.other(from);
    const Matrix among = recording::phase_selector(link.phases, middle.phases);
    const Eigen::VectorXcd taps = among * middle.ratio.rowwise().sum();
    // What carries a voltage from the new end to the old one.
    const Eigen::VectorXcd across = to == middle.parent ? taps : taps.cwiseInverse();
    Eigen::VectorXcd ratios = link.ratio.rowwise().sum();
    Matrix delivered = link.parent == from ? Matrix(link.flow * ratios.asDiagonal()) : -link.flow;
    if (to == middle.parent) {
      middle.flow -= delivered * among;
    } else {
      middle.flow += delivered * across.asDiagonal() * among;
    }
    if (link.parent == from) {
      link.parent = to;
      ratios = ratios.cwiseProduct(across);
    } else {
      link.child = to;
      link.flow *= across.asDiagonal();
      ratios = ratios.cwiseQuotient(across);
    }
    link.ratio =
        ratios.asDiagonal() * recording::phase_selector(link.phases, buses_[link.parent].phases);
    if (middle.flow.norm() < 1e-9 * delivered.norm()) middle.flow.setZero();

    std::erase(at_bus_[from], k);
    at_bus_[to].push_back(k);
    changed_[k] = changed_[centre] = true;
    for (const std::size_t bus : {from, to, link.other(to)}) {
      for (const std::size_t near : at_bus_[bus]) stale_[near] = true;
    }
  }

  /// The moves' sums cancel only roughly, and what they leave would pass for a tiny current.
  void empty_dead_ends() {
    std::vector<std::vector<std::size_t>> live = at_bus_;
    for (std::size_t first = 0; first < buses_.size(); ++first) {
      for (std::size_t bus = first;
           live[bus].size() == 1 && buses_[bus].is_metered && !buses_[bus].carries_current();) {
        const std::size_t k = std::exchange(live[bus], {}).front();
        if (changed_[k]) links_[k].flow.setZero();
        bus = links_[k].other(bus);
        std::erase(live[bus], k);
      }
    }
  }

  void record_confidence() {
    std::vector<double> against(links_.size(), 0);
    std::vector<double> strongest(links_.size(), 0.01);
    for (const std::vector<Rival>& found : rivals_) {
      for (const Rival& rival : found) {
        against[rival.link] += rival.odds;
        if (rival.odds <= strongest[rival.link]) continue;
        strongest[rival.link] = rival.odds;
        links_[rival.link].runner_up = {rival.kept, rival.other};
      }
    }
    // Places further off are not tried. They matter once more links are in doubt than a feeder's
    // switches account for.
    constexpr double kUsualDoubt = 0.2;
    double doubt = 0;
    for (const double odds : against)
      doubt += (1 - 1 / (1 + odds)) / static_cast<double>(against.size());
    const double nearby = 1 - std::max(0.0, doubt - kUsualDoubt);
    for (std::size_t k = 0; k < links_.size(); ++k) {
      links_[k].confidence =
          is_movable(k) ? std::optional(nearby / (1 + against[k])) : std::nullopt;
    }
  }

  const std::vector<recording::Bus>& buses_;
  std::size_t samples_;
  std::vector<Link>& links_;
  std::vector<std::vector<std::size_t>> at_bus_;
  std::vector<bool> stale_;
  std::vector<bool> changed_;
  std::vector<std::vector<Rival>> rivals_;  ///< by the centre of the patch that found them
};

}  // namespace

void improve_topology(const std::vector<recording::Bus>& buses, const Noise& noise,
                      std::size_t samples, Network& network) {
  const double typical = typical_impedance(buses, network);
  const std::vector<bool> changed = Search(buses, samples, network).run();
  for (std::size_t k = 0; k < changed.size(); ++k) {
    if (changed[k]) refit(network.links[k], buses, noise, typical);
  }
}

}  // namespace gridid::topology
