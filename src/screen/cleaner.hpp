#pragma once

#include <optional>
#include <string>
#include <vector>

#include "recording/compressed.hpp"
#include "screen/block_store.hpp"
#include "screen/changes.hpp"
#include "screen/clean_samples.hpp"
#include "screen/relations.hpp"
#include "screen/row_repair.hpp"

namespace gridid::screen {

/// What a pass made of a stretch. The counts are by channel.
struct Cleaned {
  Matrix factor;  ///< the R of the samples that were kept
  Eigen::Index samples = 0;
  recording::Counts missing;
  recording::Counts frozen;
  recording::Counts spikes;
  recording::Counts filled;   ///< in the samples that were kept
  Eigen::Index wild = 0;      ///< cells far off their channel's size
  Eigen::Index outages = 0;   ///< samples left out, as the grid was dead
  Eigen::Index outliers = 0;  ///< samples left out, as no few spikes explain them
  Eigen::Index first_outlier = 0;
  std::optional<Relations> relations{};
  std::optional<Stretch> steadier_part{};  ///< a lead to a change of grid
};

/// What is done to a channel before its samples are used.
struct Treatment {
  int lateness = 0;     ///< in samples: a row holds the values of the instant so many before it
  bool thaw = false;    ///< a frozen reading counts as missing
  bool needed = false;  ///< a sample without it is left out, not filled in
};

/// The passes over a recording that compress it, with its gaps filled and its spikes replaced.
class Cleaner {
 public:
  Cleaner(BlockStore& store, std::optional<std::string> source_bus);

  /// Reads the recording, and compresses its complete rows as they are.
  [[nodiscard]] Cleaned survey();
  /// Whether a survey without gaps holds no spike or outage either. Sets its `steadier_part`.
  [[nodiscard]] bool glance(Cleaned& surveyed) const;
  /// First relations: from the complete rows, or from roughly filled ones if those are few.
  [[nodiscard]] Cleaned start(const Stretch& stretch) const;
  /// Repairs the samples by the relations and finds the relations again, until they stay.
  [[nodiscard]] Cleaned refine(const Stretch& stretch, Cleaned started) const;
  /// The samples that went into `cleaned`, which must have relations. This must outlive them.
  [[nodiscard]] CleanSamples samples(const Stretch& stretch, const Cleaned& cleaned,
                                     const Texture& texture) const;
  /// Cuts `stretch` where it begins or ceases to obey `relations`.
  [[nodiscard]] std::vector<Run> runs_of(const Stretch& stretch, const Relations& relations) const;

  /// No later pass uses these samples.
  void leave_out(const Stretch& stretch) { left_out_.push_back(stretch); }

  /// A block of consecutive samples as they were read, from near the start.
  [[nodiscard]] const Matrix& excerpt() const { return excerpt_; }
  [[nodiscard]] Treatment& treatment(Eigen::Index channel) { return treatments_[channel]; }
  /// The samples that the relations need to be reliable.
  [[nodiscard]] Eigen::Index enough_samples() const;

 private:
  struct Lane;

  template <class Work>
  [[nodiscard]] Cleaned pass(const Stretch& stretch, const Work& work) const;
  [[nodiscard]] Cleaned finish(std::vector<Lane>& lanes) const;
  [[nodiscard]] Matrix treated(const Matrix& values, Index first, const Stretch& rows,
                               Lane& lane) const;
  [[nodiscard]] Cleaned repair(const Stretch& stretch, const Relations& relations,
                               bool fills) const;

  /// Replaces the spikes and fills the gaps. Returns the rows that are then of use.
  [[nodiscard]] std::vector<Index> mend(Matrix& values, Index first, const Relations& relations,
                                        const RowRepair& repair, bool fills, Cleaned& found) const;

  BlockStore* store_;
  std::optional<std::string> source_bus_;
  std::vector<Treatment> treatments_;
  std::vector<Stretch> left_out_;
  Matrix excerpt_;
};

}  // namespace gridid::screen
