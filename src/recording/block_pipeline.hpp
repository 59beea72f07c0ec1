#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <utility>
#include <vector>

#include "recording/sample_source.hpp"

namespace gridid::recording {

/// Chosen from the width alone, as rounding depends on it. Each lane costs one R and one merge.
[[nodiscard]] std::size_t lane_count(std::size_t channels);

/// Reads a source once, on several threads, and deals its blocks to `lanes` lanes in turn.
///
/// A lane gets its blocks one at a time and in order, so what it computes does not depend on
/// `threads`. Nor does the exception: that of the earliest faulty block is thrown. Each thread
/// holds one block. `report` is told the share read, from one thread at a time.
void deal_blocks(const SampleSource& source, std::size_t lanes, int threads,
                 const std::function<void(std::size_t lane, SampleBlock block)>& consume,
                 const std::function<void(double done)>& report);

/// Merges all into the first, in an order that does not depend on `threads`.
template <class Lane>
void merge_lanes(std::vector<Lane>& lanes, int threads) {
  const auto half = static_cast<int>(lanes.size() / 2);
#pragma omp parallel for num_threads(std::clamp(threads, 1, std::max(half, 1)))
  for (int k = 0; k < half; ++k) lanes[k].merge(std::move(lanes[lanes.size() - 1 - k]));
  for (std::size_t k = 1; k < lanes.size() - half; ++k) lanes[0].merge(std::move(lanes[k]));
}

}  // namespace gridid::recording
