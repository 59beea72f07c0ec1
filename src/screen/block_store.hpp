#pragma once

#include <cstddef>
#include <functional>
#include <vector>

#include "gridid/identify.hpp"
#include "recording/excerpt.hpp"

namespace gridid::screen {

/// The samples from `begin` up to but not including `end`.
struct Stretch {
  Eigen::Index begin = 0;
  Eigen::Index end = 0;

  [[nodiscard]] Eigen::Index size() const { return end - begin; }
  friend bool operator==(const Stretch&, const Stretch&) = default;
};

/// Passes over a source. Its blocks stay in memory if they fit a budget, and are read again if not.
/// As in `deal_blocks`, a lane gets the same blocks in the same order on any number of threads.
class BlockStore {
 public:
  using Visit = std::function<void(std::size_t lane, Eigen::Index first,
                                   const recording::SampleBlock& block)>;

  BlockStore(const SampleSource& source, int threads, Progress progress);

  /// The first pass, in which the blocks' places among the samples are not yet known.
  void read(
      const std::function<void(std::size_t lane, const recording::SampleBlock& block)>& visit);
  /// A later pass, over the blocks that reach into `stretch`.
  void replay(const Stretch& stretch, const Visit& visit) const;

  [[nodiscard]] const recording::SampleLayout& layout() const { return source_->layout(); }
  [[nodiscard]] recording::Excerpt excerpt() const;
  [[nodiscard]] bool keeps_blocks() const { return !kept_.empty(); }
  [[nodiscard]] int threads() const { return threads_; }
  [[nodiscard]] std::size_t lanes() const { return lanes_; }
  [[nodiscard]] Stretch whole() const { return {0, starts_.back()}; }
  /// NaN where unknown.
  [[nodiscard]] std::vector<double> times_of(const std::vector<Eigen::Index>& samples) const;

 private:
  const SampleSource* source_;
  int threads_;
  Progress progress_;
  std::size_t lanes_;
  std::vector<Eigen::Index> starts_{0};  ///< of each block, and the end of the last
  std::vector<std::vector<recording::SampleBlock>> kept_;  ///< by lane; empty if they did not fit
};

}  // namespace gridid::screen
