#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <vector>

#include "gridid/identify.hpp"
#include "gridid/recording.hpp"

namespace gridid::recording {

/// A recording reduced to the R of [V I] = Q R. Since Q keeps lengths, every least-squares problem
/// between channels has the same solution and residual on these rows as on the samples.
struct CompressedRecording {
  std::vector<Node> nodes;
  Eigen::MatrixXcd voltages;  ///< min(samples, channels) rows, one column a node
  Eigen::MatrixXcd currents;  ///< same shape; exactly zero where a node injects nothing
  std::size_t samples = 0;
  std::size_t skipped_samples = 0;       ///< had a missing value
  std::vector<std::string> unmetered{};  ///< as in SampleLayout
  /// The rows are real combinations of samples in which each voltage keeps its angle.
  bool keeps_axes = false;
  double steady_weight = 1;  ///< for how much the mean sample counts, given how the sensors drift
  /// One row for each tap that moved: the share of its step by which each node's voltage rose.
  Eigen::MatrixXd lifts{};
};

struct SampleLayout;

/// One number a channel.
using Counts = Eigen::Array<Eigen::Index, Eigen::Dynamic, 1>;

/// Throws the InputError that names the channel with the most gaps, or says that there are no rows.
[[noreturn]] void throw_no_complete_row(const SampleLayout& layout, const Counts& gaps,
                                        std::size_t rows);

/// From an R with one column a channel. Throws InputError if it holds no current.
[[nodiscard]] CompressedRecording from_factor(const Eigen::MatrixXcd& r, const SampleLayout& layout,
                                              std::size_t samples, std::size_t skipped);

/// One pass in bounded memory. The result does not depend on `threads`.
[[nodiscard]] CompressedRecording compress(const Recording& recording, int threads,
                                           const Progress& progress);

/// A share of the samples: the rows themselves, or their R. One column a node.
struct Fold {
  Eigen::MatrixXcd voltages;
  Eigen::MatrixXcd currents;
};

/// From rows with one column a channel.
[[nodiscard]] Fold by_node(const Eigen::MatrixXcd& r, const SampleLayout& layout);

struct FoldedRecording {
  CompressedRecording whole;
  std::vector<Fold> folds;  ///< five, unless there are fewer samples
};

/// As `compress`, and with the samples shared out for cross-validation. Each block is cut into
/// stretches, one for each fold, so that a sample's neighbours in time are mostly in its own fold.
[[nodiscard]] FoldedRecording compress_in_folds(const Recording& recording, int threads,
                                                const Progress& progress);

/// The samples of all `folds` as one. There must be at least one.
[[nodiscard]] Fold merge_folds(const std::vector<Fold>& folds);

}  // namespace gridid::recording
