#include "recording/compressed.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "gridid/error.hpp"
#include "recording/block_pipeline.hpp"
#include "recording/sample_source.hpp"
#include "solvers/streaming_qr.hpp"

namespace gridid {
namespace {

/// The summary of a share of the samples.
struct Lane {
  explicit Lane(Eigen::Index channels) : qr(channels), gaps(static_cast<std::size_t>(channels)) {}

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
    qr.append(std::move(values));
  }

  void merge(Lane other) {
    qr.merge(std::move(other.qr));
    samples += other.samples;
    skipped += other.skipped;
    for (std::size_t channel = 0; channel < gaps.size(); ++channel) {
      gaps[channel] += other.gaps[channel];
    }
  }

  StreamingQr qr;
  std::size_t samples = 0;
  std::size_t skipped = 0;
  std::vector<std::size_t> gaps;  ///< missing values of each channel
};

/// Chosen from the width alone, as rounding depends on it. Each lane costs one R and one merge.
std::size_t lane_count(std::size_t channels) {
  constexpr std::size_t kBudgetBytes = std::size_t{128} << 20;
  const std::size_t lane_bytes = channels * channels * sizeof(std::complex<double>);
  return std::clamp<std::size_t>(kBudgetBytes / std::max<std::size_t>(lane_bytes, 1), 2, 4);
}

void require_samples(const Lane& all, const SampleLayout& layout) {
  if (all.samples > 0) return;
  if (all.skipped == 0) {
    throw InputError(fmt::format(
        "{}: there are no samples. A recording needs a row for each instant.", layout.name));
  }
  const auto worst = std::max_element(all.gaps.begin(), all.gaps.end());
  throw InputError(fmt::format(
      "{}, column {}: the value is missing in {} of {} rows, and no row is complete. Fill in the "
      "values; if they are currents of a node that injects nothing, remove the columns.",
      layout.name, layout.channels[worst - all.gaps.begin()].label, *worst, all.skipped));
}

}  // namespace

CompressedRecording compress(const Recording& recording, int threads, const Progress& progress) {
  const SampleLayout& layout = recording.source().layout();
  std::vector<Lane> lanes(lane_count(layout.channels.size()), Lane(std::ssize(layout.channels)));
  deal_blocks(
      recording.source(), lanes.size(), threads,
      [&](std::size_t lane, SampleBlock block) { lanes[lane].append(std::move(block.values)); },
      [&](double done) {
        if (progress) progress("reading", done);
      });
  Lane& all = lanes.front();
  for (std::size_t lane = 1; lane < lanes.size(); ++lane) all.merge(std::move(lanes[lane]));
  require_samples(all, layout);

  const Eigen::MatrixXcd r = all.qr.factor();
  const auto zero = Eigen::MatrixXcd::Zero(r.rows(), std::ssize(layout.nodes));
  CompressedRecording result{layout.nodes, zero, zero, all.samples, all.skipped};
  Eigen::Index column = 0;
  for (const Channel& channel : layout.channels) {
    auto& target = channel.quantity == Quantity::voltage ? result.voltages : result.currents;
    target.col(static_cast<Eigen::Index>(channel.node)) = r.col(column++);
  }
  if (result.currents.isZero(0)) {
    throw InputError(fmt::format(
        "{}: there are no currents: every one is zero. Voltages alone cannot reveal admittances; "
        "record the current injected at the source and at each load.",
        layout.name));
  }
  return result;
}

}  // namespace gridid
