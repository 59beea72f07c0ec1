#include "recording/compressed.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "gridid/error.hpp"
#include "linalg/streaming_qr.hpp"
#include "linalg/subspace.hpp"
#include "recording/block_pipeline.hpp"
#include "recording/sample_source.hpp"

namespace gridid::recording {
namespace {

/// The summary of a share of the samples.
struct Lane {
  Lane(Eigen::Index channels, std::size_t folds)
      : qr(folds, linalg::StreamingQr(channels)), gaps(Counts::Zero(channels)) {}

  void append(Eigen::MatrixXcd values) {
    std::vector<bool> has_gap(static_cast<std::size_t>(values.rows()));
    for (Eigen::Index channel = 0; channel < values.cols(); ++channel) {
      for (Eigen::Index row = 0; row < values.rows(); ++row) {
        if (std::isnan(values(row, channel).real() + values(row, channel).imag())) {
          has_gap[row] = true;
          ++gaps[channel];
        }
      }
    }
    std::vector<Eigen::Index> whole;
    for (Eigen::Index row = 0; row < values.rows(); ++row) {
      if (!has_gap[row]) whole.push_back(row);
    }
    samples += whole.size();
    skipped += has_gap.size() - whole.size();
    if (whole.size() < has_gap.size()) values = values(whole, Eigen::all).eval();
    if (qr.size() == 1) {
      qr.front().append(std::move(values));
      return;
    }
    for (Eigen::Index fold = 0; fold < std::ssize(qr); ++fold) {
      const Eigen::Index first = values.rows() * fold / std::ssize(qr);
      const Eigen::Index end = values.rows() * (fold + 1) / std::ssize(qr);
      qr[fold].append(values.middleRows(first, end - first));
    }
  }

  void merge(Lane other) {
    for (std::size_t fold = 0; fold < qr.size(); ++fold) qr[fold].merge(std::move(other.qr[fold]));
    samples += other.samples;
    skipped += other.skipped;
    gaps += other.gaps;
  }

  std::vector<linalg::StreamingQr> qr;  ///< one for each fold
  std::size_t samples = 0;
  std::size_t skipped = 0;
  Counts gaps;  ///< missing values of each channel
};

Lane read_all(const Recording& recording, std::size_t folds, int threads,
              const Progress& progress) {
  const SampleLayout& layout = recording.source().layout();
  std::vector<Lane> lanes(lane_count(layout.channels.size()),
                          Lane(std::ssize(layout.channels), folds));
  deal_blocks(
      recording.source(), lanes.size(), threads,
      [&](std::size_t lane, SampleBlock block) { lanes[lane].append(std::move(block.values)); },
      [&](double done) {
        if (progress) progress("reading", done);
      });
  Lane& all = lanes.front();
  merge_lanes(lanes, threads);
  if (all.samples == 0) throw_no_complete_row(layout, all.gaps, all.skipped);
  return std::move(all);
}

CompressedRecording summarise(Lane all, const SampleLayout& layout) {
  for (std::size_t fold = 1; fold < all.qr.size(); ++fold) all.qr[0].merge(std::move(all.qr[fold]));
  return from_factor(all.qr[0].factor(), layout, all.samples, all.skipped);
}

}  // namespace

Fold by_node(const Eigen::MatrixXcd& r, const SampleLayout& layout) {
  const auto zero = Eigen::MatrixXcd::Zero(r.rows(), std::ssize(layout.nodes));
  Fold result{zero, zero};
  Eigen::Index column = 0;
  for (const Channel& channel : layout.channels) {
    auto& target = channel.quantity == Quantity::voltage ? result.voltages : result.currents;
    target.col(static_cast<Eigen::Index>(channel.node)) = r.col(column++);
  }
  return result;
}

void throw_no_complete_row(const SampleLayout& layout, const Counts& gaps, std::size_t rows) {
  if (rows == 0) {
    throw InputError(fmt::format(
        "{}: there are no samples. A recording needs a row for each instant.", layout.name));
  }
  const auto worst = std::max_element(gaps.begin(), gaps.end());
  throw InputError(fmt::format(
      "{}, column {}: the value is missing in {} of {} rows, and no row is complete. Fill in the "
      "values; if they are currents of a node that injects nothing, remove the columns.",
      layout.name, layout.channels[worst - gaps.begin()].label, *worst, rows));
}

CompressedRecording from_factor(const Eigen::MatrixXcd& r, const SampleLayout& layout,
                                std::size_t samples, std::size_t skipped) {
  Fold whole = by_node(r, layout);
  if (whole.currents.isZero(0)) {
    throw InputError(fmt::format(
        "{}: there are no currents: every one is zero. Voltages alone cannot reveal admittances; "
        "record the current injected at the source and at each load.",
        layout.name));
  }
  return {layout.nodes, std::move(whole.voltages), std::move(whole.currents), samples,
          skipped,      layout.unmetered};
}

CompressedRecording compress(const Recording& recording, int threads, const Progress& progress) {
  return summarise(read_all(recording, 1, threads, progress), recording.source().layout());
}

FoldedRecording compress_in_folds(const Recording& recording, int threads,
                                  const Progress& progress) {
  constexpr std::size_t kFolds = 5;
  const SampleLayout& layout = recording.source().layout();
  if (!layout.unmetered.empty()) {
    throw InputError(
        fmt::format("{}: the current of {} is unknown, and the paper's methods need each. Use the "
                    "default method",
                    layout.name, layout.unmetered.front()));
  }
  Lane all = read_all(recording, kFolds, threads, progress);
  std::vector<Fold> folds;
  for (const linalg::StreamingQr& qr : all.qr) {
    Fold fold = by_node(qr.factor(), layout);
    if (fold.voltages.rows() > 0) folds.push_back(std::move(fold));
  }
  return {summarise(std::move(all), layout), std::move(folds)};
}

Fold merge_folds(const std::vector<Fold>& folds) {
  const Eigen::Index nodes = folds.front().voltages.cols();
  if (folds.size() == 1) return folds.front();
  linalg::StreamingQr qr(2 * nodes);
  for (const Fold& fold : folds) qr.append(linalg::side_by_side({fold.voltages, fold.currents}));
  const Eigen::MatrixXcd r = qr.factor();
  return {r.leftCols(nodes), r.rightCols(nodes)};
}

}  // namespace gridid::recording
