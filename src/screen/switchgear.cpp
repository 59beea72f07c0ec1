#include "screen/switchgear.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "base/constants.hpp"

namespace gridid::screen {
namespace {

using Eigen::VectorXd;

/// A bank's jump follows the voltage squared, which varies by up to so much.
constexpr double kSizeShare = 0.15;
/// The source's power changes by at most so many times a tap's step, and by more for a bank's rise.
constexpr double kPowerPerRise = 2.5;

class Sorter {
 public:
  explicit Sorter(const Steps& steps) : steps_(steps), weights_(steps.noise.size()) {
    // About what a feeder's voltage rises by for its whole power.
    constexpr double kRisePerPower = 0.1;
    weights_ << VectorXd::Ones(std::ssize(steps.voltages)),
        VectorXd::Constant(steps.supplies, kRisePerPower), VectorXd::Zero(steps.supplies);
  }

  [[nodiscard]] Switchgear run() const {
    std::vector<Gear> of_banks;
    std::vector<Gear> of_taps;
    for (Index k = 0; k < steps_.jumps.cols(); ++k) {
      const VectorXd jump = steps_.jumps.col(k);
      (is_bank(jump) ? of_banks : of_taps).push_back({jump, {{steps_.samples[k], 1}}});
    }
    Switchgear found;
    std::vector<Gear> others;
    sort_into(found.gears, others, of_taps);
    for (Gear& one : of_banks) take_out_taps(one, found.gears);
    sort_into(found.gears, others, of_banks);
    found.other_changes = outstanding(std::move(others));
    return found;
  }

 private:
  /// Each of `jumps` has one move.
  void sort_into(std::vector<Gear>& gears, std::vector<Gear>& others,
                 const std::vector<Gear>& jumps) const {
    // A bound on the work.
    constexpr std::size_t kMostGears = 100;
    std::vector<Gear> kinds = group_alike(jumps);
    // Two at once are rarer than either alone, and greater.
    std::ranges::stable_sort(kinds, {}, [&](const Gear& kind) {
      return std::pair(-std::ssize(kind.moves), size_of(kind.jump));
    });
    for (Gear& kind : kinds) {
      if (const auto parts = as_sum(kind.jump, gears)) {
        for (const auto& [sample, sign] : kind.moves) {
          for (const auto& [gear, steps] : *parts) gears[gear].moves[sample] += sign * steps;
        }
        continue;
      }
      kind.is_tap = is_tap(kind);
      const bool is_gear =
          (kind.is_tap || is_bank(kind.jump)) && lasts(kind) && gears.size() < kMostGears;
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
        .setConstant(may_tap ? by_tap : kSizeShare * steps_.reactive(step));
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

  [[nodiscard]] std::vector<Gear> group_alike(const std::vector<Gear>& jumps) const {
    std::vector<Gear> kinds;
    for (const Gear& one : jumps) {
      const VectorXd& jump = one.jump;
      const auto like = std::ranges::find_if(kinds, [&](const Gear& kind) {
        return is_negligible(jump - along(jump, kind.jump) * kind.jump, slack_of(kind.jump));
      });
      const int sign =
          (like == kinds.end() ? steps_.rises(jump).sum() : dot(jump, like->jump)) > 0 ? 1 : -1;
      Gear& kind = like == kinds.end() ? kinds.emplace_back(Gear{jump, {}}) : *like;
      kind.moves[one.moves.begin()->first] = sign;
      kind.jump += (sign * jump - kind.jump) / static_cast<double>(kind.moves.size());
    }
    return kinds;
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

  /// A regulator may answer a bank before the next sample. That shows between its
  /// two sides, if little else lies there.
  void take_out_taps(Gear& bank, std::vector<Gear>& gears) const {
    constexpr double kMostWander = kLeastRise / 5;
    for (Gear& tap : gears) {
      const auto [after, before, variance] = tap.is_tap ? straddle_of(tap, steps_) : Straddle();
      if (variance > kMostWander * kMostWander) continue;
      const double steps =
          (bank.jump(after) - bank.jump(before)) / (tap.jump(after) - tap.jump(before));
      if (std::round(steps) == 0 || std::abs(steps - std::round(steps)) > 2 * kSizeShare) continue;
      bank.jump -= std::round(steps) * tap.jump;
      for (const auto& [sample, sign] : bank.moves)
        tap.moves[sample] += sign * static_cast<int>(std::lround(steps));
    }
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

  /// It lifts all that lies beyond it alike, but for what is behind a delta winding.
  [[nodiscard]] bool is_tap(const Gear& kind) const {
    constexpr double kGreatestStep = 0.1;
    constexpr double kMostBetween = 0.1;
    constexpr std::size_t kRepeated = 4;
    const double sigmas = 4 / std::sqrt(static_cast<double>(kind.moves.size()));
    const Eigen::ArrayXd rises = steps_.rises(kind.jump);
    const Eigen::ArrayXd margin = sigmas * steps_.rises(steps_.noise).array();
    const double top = (rises - margin / 2).maxCoeff();
    const auto lifted = static_cast<double>((rises + margin > (1 - kSizeShare) * top).count());
    const auto unmoved = static_cast<double>((rises.abs() - margin < kSizeShare * top).count());
    const double between = static_cast<double>(rises.size()) - lifted - unmoved;
    const double power = std::hypot(steps_.active(kind.jump), steps_.reactive(kind.jump));
    return top > kLeastRise && top < kGreatestStep &&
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

  /// Unmeasured loads jump all the time, and by all sizes.
  [[nodiscard]] std::vector<Index> outstanding(std::vector<Gear> kinds) const {
    constexpr std::size_t kMany = 10;
    constexpr double kFarBeyond = 3;
    std::ranges::stable_sort(kinds, std::greater{},
                             [&](const Gear& kind) { return size_of(kind.jump); });
    const double least =
        kFarBeyond * (kinds.size() > kMany ? size_of(kinds[kMany].jump) : kLeastRise);
    std::vector<Index> samples;
    for (const Gear& kind : kinds) {
      if (size_of(kind.jump) <= least || !lasts(kind)) continue;
      for (const auto& [sample, sign] : kind.moves) samples.push_back(sample);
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
