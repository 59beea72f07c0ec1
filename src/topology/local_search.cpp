#include "topology/local_search.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <tuple>
#include <utility>

#include "base/constants.hpp"
#include "estimate/descent.hpp"
#include "linalg/products.hpp"
#include "linalg/share_out.hpp"
#include "topology/patch.hpp"

namespace gridid::topology {
namespace {

using linalg::product;
using network::Element;

/// The least gain in log-probability for which a move is made. Neighbouring patches judge by
/// different voltages, and with less they would undo each other's moves.
constexpr double kWorthMoving = 3;
/// The log-odds against an arrangement that leaves twice as much beyond noise as another.
constexpr double kOddsIfTwiceAsBad = 8;
/// Bounds on the work: of sweeps, of the arms in a patch, and of those whose every choice is tried.
constexpr int kMostSweeps = 20;
constexpr std::size_t kMostArms = 8;
constexpr std::size_t kFewArms = 3;

/// Every choice of arms to move if they are few; otherwise one, or all but one.
std::vector<std::vector<bool>> arrangements(const std::vector<bool>& can_move) {
  const bool are_many = std::cmp_greater(std::ranges::count(can_move, true), kFewArms + 1);
  std::vector<std::vector<bool>> found{std::vector<bool>(can_move.size(), false)};
  if (are_many) found.push_back(can_move);
  const std::size_t starts = found.size();
  for (std::size_t arm = 0; arm < can_move.size(); ++arm) {
    const std::size_t varied = !can_move[arm] ? 0 : are_many ? starts : found.size();
    for (std::size_t k = 0; k < varied; ++k) {
      found.push_back(found[k]);
      found.back()[arm] = !found[k][arm];
    }
  }
  return found;
}

/// What even the best arrangement leaves beyond noise is an error of the model, and a rival must
/// then be worse by a good share of it to lose.
double tempering_of(const std::vector<Patch::Verdict>& verdicts) {
  const Patch::Verdict& best = *std::ranges::min_element(verdicts, {}, &Patch::Verdict::misfit);
  return std::max(1.0, estimate::excess_of(best.misfit, best.freedom) / kOddsIfTwiceAsBad);
}

/// Where only noise is left and every drop is plain, moving several arms is worse than moving one.
bool is_clear(const Patch::Verdict& verdict) {
  constexpr double kPlainSigmas = 10;
  return verdict.misfit < 2 * verdict.freedom && std::ranges::min(verdict.passivity) > kPlainSigmas;
}

/// Minus the log-probability that losses of so many standard errors are positive.
double surprise_of(double sigmas, double tempering) {
  const double z = -sigmas / std::sqrt(2 * tempering);
  // Beyond this, erfc underflows.
  return z > 10 ? z * z : -std::log(std::erfc(z) / 2);
}

/// Minus the log-probability of each.
std::vector<double> costs_of(const std::vector<Patch::Verdict>& verdicts, double tempering) {
  std::vector<double> costs;
  for (const Patch::Verdict& verdict : verdicts) {
    double cost = verdict.misfit / tempering + verdict.by_fitting + verdict.by_devices;
    for (const double sigmas : verdict.passivity) cost += surprise_of(sigmas, tempering);
    for (const double sigmas : verdict.active)
      cost += surprise_of(sigmas, tempering) - std::numbers::ln2;
    costs.push_back(std::isfinite(cost) ? cost : base::kInfinite);
  }
  return costs;
}

/// Another place for one end of an element, and the odds of it against the present one.
struct Rival {
  std::size_t element = 0;
  std::size_t end = 0;
  std::size_t instead = 0;
  double odds = 0;
  bool is_tempered = false;
};

/// What the patches around one centre say.
struct Finding {
  double gain = -base::kInfinite;   ///< of the best other arrangement
  std::vector<std::size_t> arms{};  ///< of the patch that gains most
  std::vector<bool> moved{};
  std::vector<Matrix> impedances{};
  std::vector<Rival> rivals{};
  double passivity = 0;  ///< of the centre as it is
};

class Search {
 public:
  Search(estimate::Problem& problem, Flows& flows, double ratio_error)
      : problem_(problem),
        elements_(problem.network.elements),
        flows_(flows),
        ratio_error_(ratio_error),
        at_bus_(problem.network.elements_at()),
        is_stale_(elements_.size(), false),
        findings_(elements_.size()) {
    for (std::size_t k = 0; k < elements_.size(); ++k) reopen(k, elements_[k].is_provisional);
  }

  bool run(int threads) {
    const bool has_descended = descend(threads) > 0;
    const bool has_escaped = escape(threads);
    record_confidence();
    return has_descended || has_escaped;
  }

 private:
  /// Returns the sum of its moves' gains.
  double descend(int threads) {
    double gained = 0;
    for (int sweep = 0; sweep <= kMostSweeps; ++sweep) {
      std::vector<std::size_t> stale;
      for (std::size_t k = 0; k < elements_.size(); ++k) {
        if (is_stale_[k]) stale.push_back(k);
      }
      is_stale_.assign(elements_.size(), false);
      linalg::share_out(stale.size(), threads,
                        [&](std::size_t k) { findings_[stale[k]] = examine(stale[k]); });
      std::ranges::stable_sort(stale, std::greater{},
                               [&](std::size_t k) { return findings_[k].gain; });
      for (const std::size_t centre : stale) {
        if (sweep == kMostSweeps || findings_[centre].gain < kWorthMoving) break;
        if (!is_stale_[centre]) gained += rearrange(centre);
      }
    }
    return gained;
  }

  /// A negative impedance shows buses in the wrong order, though no single move may gain. So the
  /// least bad one is made there, and stands if those that follow make up for it.
  bool escape(int threads) {
    constexpr double kClearlyActive = -4;
    constexpr int kMostTries = 8;
    bool has_moved = false;
    int tries = 0;
    for (std::size_t centre = 0; centre < elements_.size() && tries < kMostTries; ++centre) {
      if (findings_[centre].passivity > kClearlyActive || findings_[centre].moved.empty()) continue;
      ++tries;
      auto before = std::tuple(elements_, flows_, at_bus_, findings_);
      const double first = rearrange(centre);
      if (first + descend(threads) > kWorthMoving) {
        has_moved = true;
      } else {
        std::tie(elements_, flows_, at_bus_, findings_) = std::move(before);
      }
    }
    return has_moved;
  }

  /// Its rivals are found by the patches around the elements that it meets.
  void reopen(std::size_t element, bool is_open) {
    if (!is_open) return;
    elements_[element].is_provisional = true;
    for (const std::size_t end : {elements_[element].from, elements_[element].to}) {
      for (const std::size_t near : at_bus_[end])
        is_stale_[near] = is_stale_[near] || near != element;
    }
  }

  [[nodiscard]] bool are_joined(std::size_t a, std::size_t b) const {
    return std::ranges::any_of(at_bus_[a],
                               [&](std::size_t k) { return elements_[k].other(a) == b; });
  }

  [[nodiscard]] Finding examine(std::size_t centre) const {
    Finding finding;
    const Element& middle = elements_[centre];
    if (middle.is_forced || !middle.is_line() || middle.mixing.norm() > network::kHalfTapStep)
      return finding;
    std::vector<std::size_t> arms;
    for (const std::size_t end : {middle.to, middle.from}) {
      for (const std::size_t k : at_bus_[end]) {
        if (k != centre && !are_joined(elements_[k].other(end), middle.other(end)))
          arms.push_back(k);
      }
    }
    // Those of a busbar are taken a few at a time.
    const std::size_t patches = arms.size() <= kMostArms ? 1 : 1 + arms.size() / (kFewArms + 1);
    for (std::size_t first = 0; first < patches; ++first) {
      std::vector<std::size_t> some;
      for (std::size_t k = first; k < arms.size(); k += patches) some.push_back(arms[k]);
      weigh(centre, some, finding);
    }
    return finding;
  }

  /// A bus without a sensor shows only as long as three branches meet there.
  [[nodiscard]] bool keeps_junctions(const Element& middle, const std::vector<std::size_t>& arms,
                                     const std::vector<bool>& moved) const {
    return std::ranges::all_of(std::array{middle.from, middle.to}, [&](std::size_t end) {
      auto branches = std::ssize(at_bus_[end]);
      const auto before = branches;
      for (std::size_t k = 0; k < arms.size(); ++k) {
        if (moved[k]) branches += shared_end(elements_[arms[k]], middle) == end ? -1 : 1;
      }
      return !problem_.network.buses[end].is_inferred || branches >= std::min<Index>(before, 3);
    });
  }

  void weigh(std::size_t centre, const std::vector<std::size_t>& arms, Finding& finding) const {
    const Element& middle = elements_[centre];
    std::vector<bool> can_move;
    can_move.reserve(arms.size());
    for (const std::size_t k : arms)
      can_move.push_back(!elements_[k].is_forced && can_slide(elements_[k], middle));
    std::vector<std::vector<bool>> options = arrangements(can_move);
    // Two junctions that exchange all their arms have only exchanged their names.
    const bool are_nameless = problem_.network.buses[middle.from].is_inferred &&
                              problem_.network.buses[middle.to].is_inferred;
    const auto is_ruled_out = [&](const std::vector<bool>& moved) {
      return !keeps_junctions(middle, arms, moved) ||
             (are_nameless && std::ranges::count(moved, false) == 0);
    };
    std::erase_if(options, is_ruled_out);
    if (options.size() < 2) return;
    const Patch patch(problem_, flows_, centre, arms, ratio_error_);
    std::vector<Patch::Verdict> verdicts;
    verdicts.reserve(options.size());
    verdicts.push_back(patch.judge(options.front()));
    if (is_clear(verdicts.front()))
      std::erase_if(options, [](const std::vector<bool>& moved) {
        return std::ranges::count(moved, true) > 1;
      });
    while (verdicts.size() < options.size())
      verdicts.push_back(patch.judge(options[verdicts.size()]));
    // Among many arms, the best single move is tried with each other one.
    const auto fittest =
        std::ranges::min_element(verdicts, {}, &Patch::Verdict::misfit) - verdicts.begin();
    const bool leaves_more =
        estimate::excess_of(verdicts[fittest].misfit, verdicts[fittest].freedom) > 0;
    for (std::size_t k = 0; k < arms.size() && fittest > 0 && leaves_more; ++k) {
      std::vector<bool> moved = options[fittest];
      moved[k] = can_move[k] && !moved[k];
      if (std::ranges::count(options, moved) > 0 || is_ruled_out(moved)) continue;
      verdicts.push_back(patch.judge(moved));
      options.push_back(std::move(moved));
    }
    // A dead end stays one unless a current would show a drop in it. If it changes places with an
    // idle host, none flows between them either way.
    constexpr double kClearlyPassive = 2;
    const bool may_swap = is_idle(middle.from) && is_idle(middle.to);
    for (std::size_t k = 1; k < options.size() && flows_[centre].isZero(0); ++k) {
      const bool is_lost =
          verdicts[k].is_rough && std::abs(verdicts[k].passivity.front()) < kClearlyPassive;
      if (is_lost || (may_swap && std::ranges::count(options[k], false) == 0))
        verdicts[k].misfit = std::max(verdicts[k].misfit, verdicts.front().misfit);
    }
    const double tempering = tempering_of(verdicts);
    const std::vector<double> costs = costs_of(verdicts, tempering);
    const auto best = std::ranges::min_element(costs) - costs.begin();
    if (std::isinf(costs[best]) || costs.size() < 2) return;
    const auto other = std::min_element(costs.begin() + 1, costs.end()) - costs.begin();
    // A drop that the model's error hides may well be there, so that is no reason to move.
    const double simpler = std::max(verdicts.front().by_fitting - verdicts[other].by_fitting, 0.0);
    // A loop spreads the error of a wrong place over all its currents, which narrows the gap.
    const double margin = problem_.network.has_loops() ? 0 : kOddsIfTwiceAsBad;
    const double gain = costs.front() - costs[other] - (simpler + margin) * (1 - 1 / tempering);
    if (gain > finding.gain)
      finding = {gain, arms, options[other], verdicts[other].impedances, std::move(finding.rivals)};
    if (!verdicts.front().passivity.empty())
      finding.passivity = verdicts.front().passivity.front() / std::sqrt(tempering);
    // A line must be passive, as half of all impedances are, and a switch need not seem so.
    const double odds_of_switch =
        verdicts[best].odds_of_switch == 0
            ? 0
            : verdicts[best].odds_of_switch *
                  std::exp(surprise_of(verdicts[best].passivity.front(), tempering)) / 2;
    for (std::size_t k = 0; k < arms.size(); ++k) {
      std::array<double, 2> weight{0, 0};
      for (std::size_t option = 0; option < options.size(); ++option) {
        weight[options[option][k] ? 1 : 0] +=
            std::exp(costs[best] - costs[option]) +
            odds_of_switch *
                std::exp(std::min(verdicts[best].by_devices - verdicts[option].by_devices, 0.0));
      }
      const std::size_t end = shared_end(elements_[arms[k]], middle);
      finding.rivals.push_back({arms[k], end, middle.other(end),
                                weight[1] / std::max(weight[0], 1e-300),
                                tempering > 1 || verdicts.front().is_rough});
    }
  }

  /// Returns what that gains.
  double rearrange(std::size_t centre) {
    const Finding& finding = findings_[centre];
    const Element& middle = elements_[centre];
    for (std::size_t k = 0; k < finding.arms.size(); ++k) {
      if (finding.moved[k]) move(finding.arms[k], centre);
      elements_[finding.arms[k]].series = finding.impedances[k + 1];
    }
    settle_centre(centre, finding.impedances.front());
    is_stale_[centre] = true;
    for (const std::size_t end : {middle.from, middle.to}) {
      for (const std::size_t arm : at_bus_[end]) reopen(arm, true);
    }
    return finding.gain;
  }

  [[nodiscard]] bool is_idle(std::size_t place) const {
    const network::Bus& bus = problem_.network.buses[place];
    return !problem_.unmetered(bus.first) && problem_.load_at(place) == 0 &&
           std::ranges::all_of(problem_.batches, [&](const estimate::Batch& batch) {
             return batch.window.currents.middleRows(bus.first, bus.size()).isZero(0);
           });
  }

  void settle_centre(std::size_t centre, const Matrix& impedance) {
    Element& middle = elements_[centre];
    // The moves' sums cancel only roughly, and what they leave would pass for a tiny current.
    for (const std::size_t end : {middle.from, middle.to}) {
      if (at_bus_[end].size() == 1 && is_idle(end)) {
        flows_[centre].setZero();
        return;
      }
    }
    middle.series = impedance;
  }

  /// The centre then carries that arm's current too, or no more.
  void move(std::size_t arm, std::size_t centre) {
    const Element& middle = elements_[centre];
    const std::size_t old_end = shared_end(elements_[arm], middle);
    const auto add_to_centre = [&](double sign) {
      const Matrix taken = product(elements_[arm].incidence(middle.to).transpose(), flows_[arm]);
      flows_[centre] += sign * product(middle.windings.secondary, taken);
    };
    if (old_end == middle.to) add_to_centre(1);
    flows_[arm] = slide(problem_.network, arm, centre).asDiagonal() * flows_[arm];
    if (old_end != middle.to) add_to_centre(-1);
    std::erase(at_bus_[old_end], arm);
    at_bus_[middle.other(old_end)].push_back(arm);
  }

  void record_confidence() {
    constexpr double kWorthNaming = 0.01;
    std::vector<double> against(elements_.size(), 0);
    std::vector<double> strongest(elements_.size(), kWorthNaming);
    std::vector<bool> stays_open(elements_.size(), false);
    for (const Element& element : elements_) {
      if (!element.is_forced) continue;
      for (const std::size_t end : {element.from, element.to}) {
        for (const std::size_t near : at_bus_[end]) stays_open[near] = true;
      }
    }
    for (Element& element : elements_) {
      if (element.is_provisional) element.runner_up.reset();
    }
    const std::vector<network::Bus>& buses = problem_.network.buses;
    for (const Finding& finding : findings_) {
      for (const auto& [place, end, instead, odds, is_tempered] : finding.rivals) {
        if (!elements_[place].is_provisional) continue;
        if (is_tempered && odds > kWorthNaming) stays_open[place] = true;
        against[place] += odds;
        if (odds <= strongest[place]) continue;
        strongest[place] = odds;
        elements_[place].runner_up = {buses[elements_[place].other(end)].name, buses[instead].name};
      }
    }
    for (std::size_t k = 0; k < elements_.size(); ++k) {
      if (std::exchange(elements_[k].is_provisional, stays_open[k]))
        elements_[k].confidence = 1 / (1 + against[k]);
    }
  }

  estimate::Problem& problem_;
  std::vector<Element>& elements_;
  Flows& flows_;
  double ratio_error_;
  std::vector<std::vector<std::size_t>> at_bus_;
  std::vector<bool> is_stale_;
  std::vector<Finding> findings_;
};

}  // namespace

bool slide_branches(estimate::Problem& problem, Flows& flows, double ratio_error, int threads) {
  return Search(problem, flows, ratio_error).run(threads);
}

}  // namespace gridid::topology
