#include "screen/changes.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "base/matrix.hpp"
#include "linalg/products.hpp"

namespace gridid::screen {
namespace {

constexpr Index kSegments = 128;
/// Fewer samples than this in a row are outliers, not another grid.
constexpr Index kLasting = 8;

/// The labels that contradict the fewest samples, where each cut counts as several.
std::vector<Run> likeliest_runs(const std::vector<float>& misfits, double limit) {
  const Index size = std::ssize(misfits);
  std::array<Index, 2> costs{0, 0};  // of the best labels that end in a misfit, and in a fit
  std::vector<std::array<bool, 2>> is_cut(size);
  for (Index t = 0; t < size; ++t) {
    const Index after_cut = std::min(costs[0], costs[1]) + kLasting;
    is_cut[t] = {after_cut < costs[0], after_cut < costs[1]};
    costs = {std::min(costs[0], after_cut) + (misfits[t] <= limit ? 1 : 0),
             std::min(costs[1], after_cut) + (misfits[t] > limit ? 1 : 0)};
  }
  std::vector<Run> runs{{{0, size}, costs[1] <= costs[0]}};
  for (Index t = size - 1; t > 0; --t) {
    if (!is_cut[t][runs.back().fits ? 1 : 0]) continue;
    runs.back().stretch.begin = t;
    runs.push_back({{0, t}, !runs.back().fits});
  }
  std::ranges::reverse(runs);
  return runs;
}

/// The median of the first few known misfits from `first` on, in steps of `direction`.
double level_near(const std::vector<float>& misfits, Index first, Index direction) {
  std::vector<float> near;
  for (Index t = first; t >= 0 && t < std::ssize(misfits) && std::ssize(near) < kLasting;
       t += direction) {
    if (!std::isnan(misfits[t])) near.push_back(misfits[t]);
  }
  std::ranges::sort(near);
  return near.empty() ? 0 : near[near.size() / 2];
}

}  // namespace

SegmentSums::SegmentSums(const Stretch& stretch, Index channels)
    : stretch_(stretch),
      sums_(Matrix::Zero(kSegments, channels)),
      counts_(Eigen::VectorXd::Zero(kSegments)) {}

Index SegmentSums::start_of(Index segment) const {
  return stretch_.begin + (segment * stretch_.size() + kSegments - 1) / kSegments;
}

void SegmentSums::add(const Matrix& values, const std::vector<Index>& samples, Index reference) {
  const Eigen::VectorXcd turns = values.col(reference).array().sign();
  std::vector<std::pair<Index, Stretch>> rows_by_segment;
  for (Index row = 0; row < values.rows();) {
    const Index segment = (samples[row] - stretch_.begin) * kSegments / stretch_.size();
    const Index end = std::ranges::lower_bound(samples, start_of(segment + 1)) - samples.begin();
    rows_by_segment.emplace_back(segment, Stretch{row, end});
    counts_(segment) += static_cast<double>(end - row);
    row = end;
  }
  for (Index k = 0; k < values.cols(); ++k) {
    for (const auto& [segment, rows] : rows_by_segment) {
      sums_(segment, k) += turns.segment(rows.begin, rows.size())
                               .dot(values.col(k).segment(rows.begin, rows.size()));
    }
  }
}

void SegmentSums::merge(const SegmentSums& other) {
  sums_ += other.sums_;
  counts_ += other.counts_;
}

std::optional<Stretch> SegmentSums::steadier_part(const Relations& relations) const {
  const Matrix residuals = linalg::product(relations.whitener.rightCols(relations.followers()),
                                           sums_, linalg::As::transpose, linalg::As::transpose);
  const double total = counts_.sum();
  const Eigen::VectorXcd mean = residuals.rowwise().sum() / total;
  Matrix cumulative = Matrix::Zero(residuals.rows(), kSegments + 1);
  for (Index k = 0; k < kSegments; ++k) {
    cumulative.col(k + 1) = cumulative.col(k) + residuals.col(k) - counts_(k) * mean;
  }
  // By chance a run explains one unit of each residual; a step explains most of one residual's all.
  const auto followers = static_cast<double>(relations.followers());
  double most = followers + 5 * std::sqrt(followers) + 10 + 0.03 * total;
  std::optional<Stretch> odd;
  for (Index first = 0; first < kSegments; ++first) {
    double count = 0;
    for (Index end = first + 1; end <= kSegments; ++end) {
      count += counts_(end - 1);
      if (count == 0 || count == total) continue;
      const double explained = (cumulative.col(end) - cumulative.col(first)).squaredNorm() /
                               (count * (1 - count / total));
      if (explained <= most) continue;
      most = explained;
      odd = {first, end};
    }
  }
  if (!odd) return std::nullopt;
  const std::array parts{Stretch{0, odd->begin}, *odd, Stretch{odd->end, kSegments}};
  const Stretch longest = std::ranges::max(parts, {}, &Stretch::size);
  // The step itself may lie a little inside the part.
  constexpr Index kMargin = 2;
  return Stretch{start_of(longest.begin == 0 ? 0 : longest.begin + kMargin),
                 start_of(longest.end == kSegments ? kSegments : longest.end - kMargin)};
}

std::vector<Run> cut_at_steps(const Stretch& stretch, const std::vector<float>& misfits,
                              double limit) {
  const auto is_step = [&](Index at) {
    if (at == 0 || at == stretch.size()) return false;
    const double before = level_near(misfits, at - 1, -1);
    const double after = level_near(misfits, at, 1);
    return std::max(before, after) > std::max(1.5 * limit, 4 * std::min(before, after));
  };
  std::vector<Run> runs;
  for (const auto& [part, fits] : likeliest_runs(misfits, limit)) {
    const bool is_same = fits || !(is_step(part.begin) || is_step(part.end));
    if (runs.empty() || runs.back().fits != is_same) {
      runs.push_back({{stretch.begin + part.begin, 0}, is_same});
    }
    runs.back().stretch.end = stretch.begin + part.end;
  }
  return runs;
}

std::vector<Run> cut_at(const Stretch& stretch, const std::set<Index>& samples) {
  std::vector<Run> runs{{stretch}};
  for (const Index sample : samples) {
    runs.back().stretch.end = sample;
    runs.push_back({{sample, stretch.end}});
  }
  return runs;
}

bool fits_throughout(const Stretch& stretch, const std::vector<Run>& runs) {
  Index fitting = 0;
  for (const auto& [part, fits] : runs) {
    if (fits)
      fitting +=
          std::max<Index>(0, std::min(part.end, stretch.end) - std::max(part.begin, stretch.begin));
  }
  return fitting > std::max(stretch.size() - 2, kLasting);
}

bool take_for_drift(const Relations& whole, std::size_t stretches, double longest_share,
                    Findings& findings) {
  constexpr std::size_t kMany = 5;
  constexpr double kFarBelowTap = 1.5e-3;
  double largest = 0;
  for (Index k = whole.balance; k < whole.channels(); ++k)
    largest = std::max(largest, whole.unexplained(k));
  if (stretches < kMany || longest_share > 0.5 || largest > kFarBelowTap) return false;
  findings.persistence = static_cast<double>(whole.samples) / static_cast<double>(stretches);
  findings.notices.push_back(
      fmt::format("the errors drift by {:.1e} per unit, in {} stretches, and do not average out "
                  "within one: the standard errors are widened {:.0f} times",
                  largest, stretches, std::sqrt(findings.persistence)));
  return true;
}

}  // namespace gridid::screen
