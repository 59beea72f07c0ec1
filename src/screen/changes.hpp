#pragma once

#include <optional>
#include <set>
#include <vector>

#include "screen/block_store.hpp"
#include "screen/findings.hpp"
#include "screen/relations.hpp"

// Where the relations between channels change, and with them the grid.
namespace gridid::screen {

/// The samples of a stretch, turned to a common angle and summed over equal segments of it.
class SegmentSums {
 public:
  SegmentSums(const Stretch& stretch, Eigen::Index channels);

  /// `samples` holds the number of each row, ascending.
  void add(const Matrix& values, const std::vector<Eigen::Index>& samples, Eigen::Index reference);
  void merge(const SegmentSums& other);

  /// Looks for a run of segments whose mean residual differs from the rest by more than chance,
  /// and gives the longest part that has neither of its ends in it. That is only a lead: a drift
  /// gives one too.
  [[nodiscard]] std::optional<Stretch> steadier_part(const Relations& relations) const;

 private:
  [[nodiscard]] Eigen::Index start_of(Eigen::Index segment) const;

  Stretch stretch_;
  Matrix sums_;  ///< one row a segment
  Eigen::VectorXd counts_;
};

struct Run {
  Stretch stretch;
  bool fits = true;
};

/// Cuts `stretch` where its samples' misfit steps across `limit` and stays there. `misfits` has one
/// entry a sample, NaN if unknown.
[[nodiscard]] std::vector<Run> cut_at_steps(const Stretch& stretch,
                                            const std::vector<float>& misfits, double limit);

[[nodiscard]] std::vector<Run> cut_at(const Stretch& stretch,
                                      const std::set<Eigen::Index>& samples);

/// Whether all but a few of its samples lie in runs that fit.
[[nodiscard]] bool fits_throughout(const Stretch& stretch, const std::vector<Run>& runs);

/// Real sensors drift, with the weather and from one day to another. Many steps that are all far
/// below a tap's are that, and no stretch between them is better than the `whole`. If so, notes it
/// in `findings`.
[[nodiscard]] bool take_for_drift(const Relations& whole, std::size_t stretches,
                                  double longest_share, Findings& findings);

}  // namespace gridid::screen
