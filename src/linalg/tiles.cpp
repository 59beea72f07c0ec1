#include "linalg/tiles.hpp"

#include <algorithm>
#include <string>

#include "gridid/error.hpp"

namespace gridid::linalg {
namespace {

thread_local std::optional<int> tile_threads;

}  // namespace

Threads::Threads(std::optional<int> count)
    : count_(count.value_or(tile_threads.value_or(omp_get_max_threads()))),
      previous_(tile_threads) {
  if (count_ < 1) throw InputError("threads is " + std::to_string(count_) + "; give 1 or more");
  tile_threads = count_;
}

Threads::~Threads() { tile_threads = previous_; }

void in_tiles(int size, double multiplications, const std::function<void(int, int)>& work) {
  constexpr double kWorthSharing = 5e5;
  constexpr int kNarrowest = 32;
  constexpr int kMostTiles = 8;
  const SerialBlas serial;
  const int tiles = std::min(size / (2 * kNarrowest) * 2, kMostTiles);
  if (multiplications < kWorthSharing || tiles == 0) return work(0, size);
  const int threads = omp_in_parallel() != 0 ? 1 : std::min(tile_threads.value_or(1), tiles);
#pragma omp parallel for schedule(dynamic) num_threads(threads)
  for (int tile = 0; tile < tiles; ++tile) {
    const int first = size * tile / tiles;
    work(first, size * (tile + 1) / tiles - first);
  }
}

}  // namespace gridid::linalg
