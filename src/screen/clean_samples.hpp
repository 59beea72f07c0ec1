#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "screen/block_store.hpp"
#include "screen/relations.hpp"

namespace gridid::screen {

/// Those samples of a block that are used, one row each.
struct SampleRows {
  std::vector<Index> numbers;  ///< ascending
  Matrix values;
};

/// Passes over a stretch's repaired samples, each turned so that the voltages keep their angles.
/// A sample in which one device's angle is far off the others' is left out.
class CleanSamples {
 public:
  using Repair = std::function<SampleRows(Index first, const recording::SampleBlock& block)>;
  using Visit = std::function<void(std::size_t lane, const SampleRows& rows)>;

  /// The store must outlive this.
  CleanSamples(const BlockStore& store, const Stretch& stretch, Repair repair,
               const Relations& relations);

  /// As `BlockStore::replay`, but never with an empty block.
  void replay(const Visit& visit) const;

  /// The rows' differences from the samples before them. The very first has none.
  [[nodiscard]] SampleRows differences(const SampleRows& rows) const;

  [[nodiscard]] std::size_t lanes() const { return store_.lanes(); }
  [[nodiscard]] const Stretch& stretch() const { return stretch_; }
  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] const Eigen::VectorXcd& means() const { return means_; }

 private:
  [[nodiscard]] SampleRows prepared(Index first, const recording::SampleBlock& block) const;

  void drop_glitches(SampleRows& rows) const;

  const BlockStore& store_;
  Stretch stretch_;
  Repair repair_;
  Eigen::VectorXcd to_angle_;  ///< a sample times this has the mean angle of its voltages
  std::map<std::string, Index> devices_;  ///< one live voltage of each bus
  Eigen::VectorXcd means_;
  Index count_ = 0;
  std::map<Index, Eigen::RowVectorXcd> last_rows_;  ///< of each block, by their numbers
  std::vector<std::vector<SampleRows>> kept_;       ///< by lane, if the store keeps its own too
};

}  // namespace gridid::screen
