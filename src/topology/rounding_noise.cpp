#include "topology/rounding_noise.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "base/median.hpp"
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

/// A free ratio A leaves sqrt(1 + |A|^2) times one voltage's noise. So the two legs of a
/// split-phase service, whose voltages mirror each other, leave less than any other branch can.
double without_averaging(const std::vector<BusSignals>& buses, Frontier& frontier,
                         const Noise& noise) {
  const Frontier::Matches& matches = frontier.seek(Kin::parent, kUsualBreadth);
  std::vector<double> levels;
  for (const std::size_t bus : frontier.pending()) {
    const std::optional<Match>& match = matches[bus];
    if (!match || !noise.covers(match->relation.misfit)) continue;
    const BusSignals& child = buses[bus];
    const BusSignals& parent = buses[match->bus];
    const std::vector<Matrix> r = linalg::triangular_blocks(
        {linalg::side_by_side({parent.voltage / parent.volts, child.current.normalized()}),
         child.voltage / child.volts});
    const double gain = linalg::least_squares(r[0], r[1], recording::kRounding)
                            .topRows(parent.size())
                            .squaredNorm();
    levels.push_back(match->relation.misfit *
                     std::sqrt(2 / (1 + std::min(gain / double(child.size()), 1.0))));
  }
  return levels.empty() ? noise.level : base::median(levels);
}

}  // namespace

void measure_noise_at_leaves(const std::vector<BusSignals>& buses, Frontier& frontier,
                             bool with_siblings, Noise& noise) {
  std::vector<double> misfits = misfits_of(frontier, Kin::parent);
  if (misfits.empty()) return;
  const auto keep_best = [&] {
    const double most = misfits.front() * noise.scatter() * 1.1;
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
  noise.level = std::max(base::median(misfits), recording::kRounding);
  // Digits cut off in a file cost an angle of 120 degrees far more than one near 0.
  constexpr double kSixDigits = 1e-5;
  // If the currents explain the voltages far better than that, even the best relation is wrong.
  if (noise.worst && noise.level > std::max(100 * *noise.worst, kSixDigits))
    noise.level = std::max(std::sqrt(2.0) * *noise.worst, recording::kRounding);
  const double most = std::max(2 * noise.level, std::min(50 * noise.level, kSixDigits));
  if (const double worst = noise.worst.value_or(0);
      noise.level > recording::kRounding && worst > 1.3 * noise.level) {
    noise.level = std::min(std::sqrt(2.0) * worst, most);
  }
  if (noise.level > kWorstNoise) {
    throw BadFitError(fmt::format("no grid fits it: no bus's voltage follows another's within "
                                  "{:.2g}%; check the units and the devices' synchronisation",
                                  100 * noise.level),
                      noise.level);
  }
  if (!noise.worst && noise.level > 10 * kLeastSensorNoise) {
    if (are_leaves) noise.level = without_averaging(buses, frontier, noise);
    noise.of_sensors = noise.level / std::sqrt(2 * noise.kept_share);
  }
  if (noise.level > recording::kRounding) frontier.forget_matches();
}

}  // namespace gridid::topology
