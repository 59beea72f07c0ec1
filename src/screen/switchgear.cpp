#include "screen/switchgear.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <optional>
#include <utility>

#include "base/constants.hpp"
#include "base/median.hpp"
#include "linalg/subspace.hpp"

namespace gridid::screen {
namespace {

using Eigen::VectorXd;

/// A bank's jump follows the voltage squared, which varies by up to so much.
constexpr double kSizeShare = 0.15;
/// The source's power changes by at most so many times a tap's step, and by more for a bank's rise.
constexpr double kPowerPerRise = 2.5;
/// So many jumps alike are no chance.
constexpr std::size_t kRepeated = 4;
/// A bound on the work.
constexpr std::size_t kMostGears = 100;

/// Which of `count` banks makes each move, by Viterbi's method over which of them are on. The
/// `positions` are the sums of the moves, from 0 before the first.
std::vector<std::size_t> likeliest_turns(const std::vector<double>& sizes,
                                         const std::vector<int>& positions, std::size_t count) {
  std::vector<double> sorted = sizes;
  std::ranges::sort(sorted);
  struct Path {
    double cost = base::kInfinite;
    std::vector<std::size_t> turns{};
  };
  std::vector<Path> paths(std::size_t{1} << count, {0});
  for (std::size_t k = 0; k < sizes.size(); ++k) {
    std::vector<Path> next(paths.size());
    for (std::size_t on = 0; on < paths.size(); ++on) {
      for (std::size_t bank = 0; bank < count; ++bank) {
        if (((on >> bank & 1U) != 0) == (positions[k + 1] > positions[k])) continue;
        const double usual = sorted[(2 * bank + 1) * sorted.size() / (2 * count)];
        const double cost = paths[on].cost + std::pow(sizes[k] - usual, 2);
        Path& path = next[on ^ std::size_t{1} << bank];
        if (cost >= path.cost) continue;
        path = {cost, paths[on].turns};
        path.turns.push_back(bank);
      }
    }
    paths = std::move(next);
  }
  return std::ranges::min_element(paths, {}, &Path::cost)->turns;
}

class Sorter {
 public:
  explicit Sorter(const Steps& steps) : steps_(steps), weights_(steps.noise.size()) {
    // About what a feeder's voltage rises by for its whole power.
    constexpr double kRisePerPower = 0.1;
    weights_ << VectorXd::Ones(std::ssize(steps.voltages)),
        VectorXd::Constant(steps.supplies, kRisePerPower), VectorXd::Zero(steps.supplies);
  }

  [[nodiscard]] Switchgear run() const {
    std::vector<Gear> jumps;
    for (Index k = 0; k < steps_.jumps.cols(); ++k)
      jumps.push_back({steps_.jumps.col(k), {{steps_.samples[k], 1}}});
    Switchgear found{read_taps(jumps), {}};
    std::vector<Gear> of_banks;
    std::vector<Gear> of_taps;
    for (Gear& one : jumps) (is_bank(one.jump) ? of_banks : of_taps).push_back(std::move(one));
    std::vector<Gear> others;
    sort_into(found.gears, others, of_taps);
    sort_into(found.gears, others, of_banks);
    for (const Gear& gear : std::exchange(found.gears, {}))
      std::ranges::move(banks_within(gear, of_banks), std::back_inserter(found.gears));
    found.other_changes = outstanding(std::move(others), found.gears.empty() ? 0 : kLeastRise);
    std::ranges::copy(hidden_by(found.gears), std::back_inserter(found.other_changes));
    return found;
  }

 private:
  /// Each of `jumps` has one move.
  void sort_into(std::vector<Gear>& gears, std::vector<Gear>& others,
                 const std::vector<Gear>& jumps) const {
    for (Gear& kind : group_alike(jumps)) {
      if (const auto parts = as_sum(kind.jump, gears)) {
        for (const auto& [sample, sign] : kind.moves) {
          for (const auto& [gear, steps] : *parts) gears[gear].moves[sample] += sign * steps;
        }
        continue;
      }
      kind.is_tap = is_tap(kind);
      const bool is_gear =
          (kind.is_tap || is_sure_bank(kind)) && lasts(kind) && gears.size() < kMostGears;
      (is_gear ? gears : others).push_back(std::move(kind));
    }
  }

  [[nodiscard]] double size_of(const VectorXd& jump) const {
    return jump.cwiseProduct(weights_).cwiseAbs().maxCoeff();
  }

  [[nodiscard]] double dot(const VectorXd& a, const VectorXd& b) const {
    return a.cwiseProduct(weights_).dot(b.cwiseProduct(weights_));
  }

  /// By how much each measure of a step may differ from one time to the next. Through a tap passes
  /// whatever is drawn just then, but no tap is like another to within a third of its step.
  [[nodiscard]] VectorXd slack_of(const VectorXd& step) const {
    constexpr double kShareOfTap = 0.35;
    constexpr double kPeakOverUsual = 3;
    const double rise = steps_.rises(step).cwiseAbs().maxCoeff();
    const double by_tap = kPeakOverUsual * kPowerPerRise * rise;
    VectorXd slack = VectorXd::Constant(step.size(), base::kInfinite);
    const bool may_tap = steps_.reactive(step) < kPowerPerRise * rise;
    slack.head(step.size() - 2 * steps_.supplies)
        .setConstant(may_tap ? kShareOfTap * rise : kSizeShare * size_of(step) / 2);
    slack.tail(2 * steps_.supplies)
        .head(steps_.supplies)
        .setConstant(may_tap ? by_tap : kSizeShare * steps_.reactive(step) / 2);
    return slack;
  }

  [[nodiscard]] bool is_negligible(const VectorXd& left, const VectorXd& slack) const {
    constexpr double kSigmas = 6;
    return (left.array().abs() < kSigmas * steps_.noise.array() + slack.array()).all();
  }

  /// The multiple of one step that comes nearest to a jump, either way.
  [[nodiscard]] double along(const VectorXd& jump, const VectorXd& step) const {
    const double share = dot(jump, step) / dot(step, step);
    return std::copysign(std::clamp(std::abs(share), 1 - kSizeShare, 1 + kSizeShare), share);
  }

  /// The commonest kind first.
  [[nodiscard]] std::vector<Gear> group_alike(const std::vector<Gear>& jumps) const {
    std::vector<Gear> kinds;
    for (const Gear& one : jumps) {
      const VectorXd& jump = one.jump;
      const auto distance_to = [&](const Gear& kind) {
        if (!is_negligible(jump - along(jump, kind.jump) * kind.jump, slack_of(kind.jump)))
          return base::kInfinite;
        return dot(kind.jump, kind.jump) - 2 * std::abs(dot(jump, kind.jump));
      };
      auto like = std::ranges::min_element(kinds, {}, distance_to);
      if (like != kinds.end() && std::isinf(distance_to(*like))) like = kinds.end();
      // A step is upward at the voltages that move most, however few those are.
      const double upward =
          like == kinds.end() ? steps_.rises(jump).array().cube().sum() : dot(jump, like->jump);
      const int sign = upward > 0 ? 1 : -1;
      Gear& kind = like == kinds.end() ? kinds.emplace_back(Gear{jump, {}}) : *like;
      kind.moves[one.moves.begin()->first] = sign;
      kind.jump += (sign * jump - kind.jump) / static_cast<double>(kind.moves.size());
    }
    // Two at once are rarer than either alone, and greater.
    std::ranges::stable_sort(kinds, {}, [&](const Gear& kind) {
      return std::pair(-std::ssize(kind.moves), size_of(kind.jump));
    });
    return kinds;
  }

  /// A bank is on or off. A kind that goes on twice in a row has several of about one size, and
  /// they take their turns in the way that keeps each one's jumps most alike.
  [[nodiscard]] std::vector<Gear> banks_within(const Gear& kind,
                                               const std::vector<Gear>& jumps) const {
    constexpr std::size_t kMostBanks = 6;
    if (kind.is_tap) return {kind};
    std::vector<Index> samples;
    std::vector<VectorXd> rises;
    std::vector<double> sizes;
    std::vector<int> positions{0};
    for (const Gear& one : jumps) {
      const auto move = kind.moves.find(one.moves.begin()->first);
      for (int step = 0; move != kind.moves.end() && step < std::abs(move->second); ++step) {
        const VectorXd rise = one.jump / move->second;
        const bool is_alone = size_of(rise - kind.jump) < 2 * kSizeShare * size_of(kind.jump);
        samples.push_back(move->first);
        rises.push_back(is_alone ? rise : kind.jump);
        sizes.push_back(dot(rises.back(), kind.jump) / dot(kind.jump, kind.jump));
        positions.push_back(positions.back() + (move->second > 0 ? 1 : -1));
      }
    }
    const auto count =
        static_cast<std::size_t>(std::ranges::max(positions) - std::ranges::min(positions));
    if (count < 2 || count > kMostBanks) return {kind};
    std::vector<Gear> banks(count, {VectorXd::Zero(kind.jump.size()), {}});
    for (std::size_t k = 0; const std::size_t turn : likeliest_turns(sizes, positions, count)) {
      Gear& bank = banks[turn];
      bank.moves[samples[k]] = positions[k + 1] - positions[k];
      bank.jump += (rises[k++] - bank.jump) / static_cast<double>(bank.moves.size());
    }
    return banks;
  }

  using Parts = std::optional<std::map<std::size_t, int>>;
  using Shares = std::vector<std::pair<const Gear*, double>>;

  /// The steps of each gear that make up the jump, if any do. Two of them may all but cancel, so
  /// the busiest gears are also tried as the first.
  [[nodiscard]] Parts as_sum(const VectorXd& jump, const std::vector<Gear>& gears) const {
    constexpr std::size_t kBusiest = 12;
    Parts parts = completed(jump, gears, {});
    for (std::size_t k = 0; k < std::min(gears.size(), kBusiest); ++k) {
      for (const double sign : {1, -1}) {
        if (!parts) parts = completed(jump - sign * gears[k].jump, gears, {{&gears[k], sign}});
      }
    }
    return parts;
  }

  /// `jump` is what those `shares` leave.
  [[nodiscard]] Parts completed(VectorXd jump, const std::vector<Gear>& gears,
                                Shares shares) const {
    constexpr int kMostAtOnce = 12;
    for (int count = 0; count < kMostAtOnce && !gears.empty(); ++count) {
      const auto left_by = [&](const Gear& gear) {
        const VectorXd left = jump - along(jump, gear.jump) * gear.jump;
        return dot(left, left);
      };
      const auto best = std::ranges::min_element(gears, {}, left_by);
      if (left_by(*best) > dot(jump, jump) - dot(best->jump, best->jump) / 4) break;
      shares.insert(shares.begin(), {&*best, 0});
      // The earlier ones had taken up some of this one.
      for (int sweep = 0; sweep < 2; ++sweep) {
        for (auto& [gear, share] : shares) {
          jump += share * gear->jump;
          share = along(jump, gear->jump);
          jump -= share * gear->jump;
        }
      }
    }
    std::map<std::size_t, int> parts;
    VectorXd slack = VectorXd::Zero(jump.size());
    for (const auto& [gear, share] : shares) {
      parts[gear - gears.data()] += share > 0 ? 1 : -1;
      slack = slack.cwiseMax(slack_of(gear->jump));
    }
    std::erase_if(parts, [](const auto& part) { return part.second == 0; });
    if (parts.empty() || !is_negligible(jump, slack)) return std::nullopt;
    return parts;
  }

  /// Taps answer each other before the next sample. But where little else lies between a tap's two
  /// sides, its steps can be read there whatever else moves. This takes such taps out of the
  /// `jumps` and of each other, as in Gauss and Jordan's elimination.
  [[nodiscard]] std::vector<Gear> read_taps(std::vector<Gear>& jumps) const {
    std::vector<Gear> taps;
    while (taps.size() < kMostGears) {
      std::optional<Gear> tap = commonest_readable_tap(jumps);
      if (!tap) break;
      const Straddle sides = straddle_of(*tap, steps_);
      const VectorXd slack = slack_of(tap->jump);
      tap->moves.clear();
      for (Gear& one : std::exchange(jumps, {})) {
        if (!take_out(*tap, sides, one) || is_bank(one.jump) || !is_negligible(one.jump, slack))
          jumps.push_back(std::move(one));
      }
      if (tap->moves.empty()) break;
      for (Gear& earlier : taps) take_out(*tap, sides, earlier);
      taps.push_back(std::move(*tap));
    }
    return taps;
  }

  [[nodiscard]] std::optional<Gear> commonest_readable_tap(const std::vector<Gear>& jumps) const {
    // So many show which kinds are common.
    constexpr std::size_t kEnough = 400;
    constexpr double kMostWander = kLeastRise / 5;
    std::vector<Gear> some;
    for (const Gear& one : jumps) {
      if (some.size() < kEnough && !is_bank(one.jump)) some.push_back(one);
    }
    for (Gear& kind : group_alike(some)) {
      if (kind.moves.size() < kRepeated) break;
      kind.is_tap = is_tap(kind) && lasts(kind);
      if (kind.is_tap && straddle_of(kind, steps_).variance < kMostWander * kMostWander)
        return std::move(kind);
    }
    return std::nullopt;
  }

  /// Returns whether the tap moved with the `other`.
  static bool take_out(Gear& tap, const Straddle& sides, Gear& other) {
    const auto across = [&](const Gear& gear) {
      return gear.jump(sides.after) - gear.jump(sides.before);
    };
    const double steps = across(other) / across(tap);
    if (std::round(steps) == 0 || std::abs(steps - std::round(steps)) > 2 * kSizeShare)
      return false;
    other.jump -= std::round(steps) * tap.jump;
    for (const auto& [sample, sign] : other.moves)
      tap.moves[sample] += sign * static_cast<int>(std::lround(steps));
    return true;
  }

  [[nodiscard]] bool is_bank(const VectorXd& jump) const {
    constexpr double kMostLosses = 0.3;
    const double reactive = steps_.reactive(jump);
    return reactive >
               std::max(kLeastBank, kPowerPerRise * steps_.rises(jump).cwiseAbs().maxCoeff()) &&
           // A delta winding turns one phase's reactive power into active power of both signs.
           std::abs(jump.tail(steps_.supplies).sum()) <
               kMostLosses * std::abs(jump.tail(2 * steps_.supplies).head(steps_.supplies).sum());
  }

  /// The source's current also jumps where it was filled in, but then no voltage follows.
  [[nodiscard]] bool is_sure_bank(const Gear& kind) const {
    constexpr double kSigmas = 5;
    return is_bank(kind.jump) &&
           (kind.moves.size() >= kRepeated ||
            (steps_.rises(kind.jump) - kSigmas * steps_.rises(steps_.noise)).maxCoeff() > 0);
  }

  /// It lifts all that lies beyond it alike, but for what is behind a delta winding.
  [[nodiscard]] bool is_tap(const Gear& kind) const {
    constexpr double kGreatestStep = 0.1;
    constexpr double kMostBetween = 0.1;
    const double sigmas = 4 / std::sqrt(static_cast<double>(kind.moves.size()));
    const Eigen::ArrayXd rises = steps_.rises(kind.jump);
    const Eigen::ArrayXd margin = sigmas * steps_.rises(steps_.noise).array();
    const double top = (rises - margin / 2).maxCoeff();
    const auto lifted = static_cast<double>((rises + margin > (1 - kSizeShare) * top).count());
    const auto unmoved = static_cast<double>((rises.abs() - margin < kSizeShare * top).count());
    const double between = static_cast<double>(rises.size()) - lifted - unmoved;
    const double power = std::hypot(steps_.active(kind.jump), steps_.reactive(kind.jump));
    // The same currents take more power at a higher voltage. A load that lets it rise takes less.
    const double taken =
        kind.jump.tail(steps_.supplies).sum() + sigmas * steps_.active(steps_.noise);
    return top > kLeastRise && top < kGreatestStep && taken > -top / 2 &&
           power < kPowerPerRise * top + sigmas * steps_.active(steps_.noise) &&
           (between <= kMostBetween * lifted ||
            (steps_.supplies > 0 && kind.moves.size() >= kRepeated &&
             (rises + margin > -kSizeShare * top).all()));
  }

  /// A sensor's glitch is undone in the next sample.
  static bool lasts(const Gear& kind) {
    const auto is_undone = [&](const auto& move) {
      const auto next = kind.moves.find(move.first + 1);
      return next != kind.moves.end() && next->second == -move.second;
    };
    return 3 * std::ranges::count_if(kind.moves, is_undone) < std::ssize(kind.moves);
  }

  /// Unmeasured loads jump all the time, and by all sizes. Gears leave so much, `by_gears`.
  [[nodiscard]] std::vector<Index> outstanding(std::vector<Gear> kinds, double by_gears) const {
    constexpr std::size_t kMany = 10;
    constexpr double kFarBeyond = 3;
    std::ranges::stable_sort(kinds, std::greater{},
                             [&](const Gear& kind) { return size_of(kind.jump); });
    // A switch goes back and forth, however often, and counts once.
    std::size_t count = 0;
    const auto usual = std::ranges::find_if(kinds, [&](const Gear& kind) {
      const auto repeats = [](const auto& a, const auto& b) { return a.second == b.second; };
      count += std::ranges::adjacent_find(kind.moves, repeats) == kind.moves.end()
                   ? 1
                   : kind.moves.size();
      return count > kMany;
    });
    const double least = kFarBeyond * (usual == kinds.end() ? by_gears : size_of(usual->jump));
    std::vector<Index> samples;
    for (const Gear& kind : kinds) {
      if (size_of(kind.jump) <= least || !lasts(kind)) continue;
      for (const auto& [sample, sign] : kind.moves) samples.push_back(sample);
    }
    return samples;
  }

  /// Gears answer a switching at once, and their slack hides it. But their rises keep their shapes,
  /// so no multiples of those make up its jump.
  [[nodiscard]] std::vector<Index> hidden_by(const std::vector<Gear>& gears) const {
    constexpr double kUsualShare = 0.9;
    constexpr double kFarBeyond = 3;
    if (gears.empty()) return {};
    Matrix shapes(std::ssize(steps_.voltages), std::ssize(gears));
    for (Index k = 0; k < shapes.cols(); ++k) shapes.col(k) = steps_.rises(gears[k].jump);
    const VectorXd left = linalg::remainder(steps_.jumps.topRows(shapes.rows()).cast<Complex>(),
                                            linalg::orthonormal_basis(shapes, 0))
                              .colwise()
                              .norm();
    const double usual = std::max(base::quantile({left.begin(), left.end()}, kUsualShare),
                                  steps_.rises(steps_.noise).norm());
    std::vector<Index> samples;
    for (Index k = 0; k < left.size(); ++k) {
      if (left(k) < kFarBeyond * usual) continue;
      // A sensor's glitch is undone in the next sample.
      if (!samples.empty() && samples.back() + 1 == steps_.samples[k]) {
        samples.pop_back();
      } else {
        samples.push_back(steps_.samples[k]);
      }
    }
    return samples;
  }

  const Steps& steps_;
  VectorXd weights_;
};

}  // namespace

Straddle straddle_of(const Gear& gear, const Steps& steps) {
  const VectorXd rises = steps.rises(gear.jump) / steps.rises(gear.jump).maxCoeff();
  Straddle best;
  for (Index after = 0; after < rises.size(); ++after) {
    for (Index before = 0; before < rises.size() && rises(after) > kWholeRise; ++before) {
      const double variance = steps.variance_between(after, before);
      if (std::abs(rises(before)) < kNoRise && variance < best.variance)
        best = {after, before, variance};
    }
  }
  return best;
}

Switchgear find_switchgear(const Steps& steps) {
  return steps.samples.empty() ? Switchgear() : Sorter(steps).run();
}

}  // namespace gridid::screen
