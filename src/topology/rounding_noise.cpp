#include "topology/rounding_noise.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "gridid/error.hpp"

namespace gridid::topology {
namespace {

constexpr double kWorstNoise = 0.01;  // per unit: more than any voltage sensor has

/// Ascending.
std::vector<double> misfits_of(Frontier& frontier, Kin kin) {
  const Frontier::Matches& matches = frontier.seek(kin, kUsualBreadth);
  std::vector<double> misfits;
  for (const std::size_t bus : frontier.pending()) {
    if (const auto& match = matches[bus]) misfits.push_back(match->relation.misfit);
  }
  std::ranges::sort(misfits);
  return misfits;
}

}  // namespace

void RoundingNoise::measure(Frontier& frontier, bool with_siblings) {
  std::vector<double> misfits = misfits_of(frontier, Kin::parent);
  if (misfits.empty()) return;
  const auto keep_best = [&] {
    const double most = misfits.front() * noise_.scatter() * 1.1;
    std::erase_if(misfits, [&](double misfit) { return misfit > most; });
  };
  keep_best();
  // Many that are alike can only be leaves.
  constexpr std::size_t kMany = 20;
  bool are_leaves = true;
  if (with_siblings && misfits.size() < kMany) {
    std::vector<double> of_siblings = misfits_of(frontier, Kin::sibling);
    are_leaves = of_siblings.empty() || of_siblings.front() > misfits.front() / 3;
    if (!are_leaves) misfits = std::move(of_siblings);
    keep_best();
  }
  noise_.level = std::max(median(misfits), recording::kRounding);
  // Digits cut off in a file cost an angle of 120 degrees far more than one near 0.
  constexpr double kSixDigits = 1e-5;
  // If the currents explain the voltages far better than that, even the best relation is wrong.
  if (noise_.worst && noise_.level > std::max(100 * *noise_.worst, kSixDigits))
    noise_.level = std::max(std::sqrt(2.0) * *noise_.worst, recording::kRounding);
  most_ = std::max(2 * noise_.level, std::min(50 * noise_.level, kSixDigits));
  if (const double worst = noise_.worst.value_or(0);
      noise_.level > recording::kRounding && worst > 1.3 * noise_.level) {
    noise_.level = std::min(std::sqrt(2.0) * worst, most_);
  }
  if (noise_.level > kWorstNoise) {
    throw BadFitError(fmt::format("no grid fits it: no bus's voltage follows another's within "
                                  "{:.2g}%; check the units and the devices' synchronisation",
                                  100 * noise_.level),
                      noise_.level);
  }
  if (!noise_.worst && noise_.level > 10 * kLeastSensorNoise) {
    if (are_leaves) noise_.level = without_averaging(frontier);
    noise_.of_sensors = noise_.level / std::sqrt(2 * noise_.kept_share);
  }
  if (noise_.level > recording::kRounding) frontier.forget_matches();
}

/// A free ratio A leaves sqrt(1 + |A|^2) times one voltage's noise. So the two legs of a
/// split-phase service, whose voltages mirror each other, leave less than any other branch can.
double RoundingNoise::without_averaging(Frontier& frontier) const {
  const Frontier::Matches& matches = frontier.seek(Kin::parent, kUsualBreadth);
  std::vector<double> levels;
  for (const std::size_t bus : frontier.pending()) {
    const std::optional<Match>& match = matches[bus];
    if (!match || !noise_.covers(match->relation.misfit)) continue;
    const recording::Bus& child = buses_[bus];
    const recording::Bus& parent = buses_[match->bus];
    const std::vector<Matrix> r = linalg::triangular_blocks(
        {linalg::side_by_side({parent.voltage / parent.volts, child.current.normalized()}),
         child.voltage / child.volts});
    const double gain = linalg::least_squares(r[0], r[1], recording::kRounding)
                            .topRows(parent.size())
                            .squaredNorm();
    levels.push_back(match->relation.misfit *
                     std::sqrt(2 / (1 + std::min(gain / double(child.size()), 1.0))));
  }
  return levels.empty() ? noise_.level : median(levels);
}

bool RoundingNoise::allow_more(Frontier& frontier) {
  const std::vector<double> misfits = misfits_of(frontier, Kin::parent);
  const auto next = std::ranges::upper_bound(misfits, noise_.level);
  if (next == misfits.end() || *next > most_) return false;
  noise_.level = *next;
  return true;
}

}  // namespace gridid::topology
