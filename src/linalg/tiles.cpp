#include "linalg/tiles.hpp"

#include <algorithm>
#include <utility>

#include "linalg/blas.hpp"

namespace gridid::linalg {
namespace {

thread_local int tile_threads = 1;

}  // namespace

TileThreads::TileThreads(int threads) : previous_(std::exchange(tile_threads, threads)) {}
TileThreads::~TileThreads() { tile_threads = previous_; }

void in_tiles(int size, double multiplications, const std::function<void(int, int)>& work) {
  constexpr double kWorthSharing = 5e5;
  constexpr int kNarrowest = 32;
  constexpr int kMostTiles = 8;
  const SerialBlas serial;
  const int tiles = std::min(size / (2 * kNarrowest) * 2, kMostTiles);
  if (multiplications < kWorthSharing || tiles == 0) return work(0, size);
  const int threads = omp_in_parallel() != 0 ? 1 : std::min(tile_threads, tiles);
#pragma omp parallel for schedule(dynamic) num_threads(threads)
  for (int tile = 0; tile < tiles; ++tile) {
    const int first = size * tile / tiles;
    work(first, size * (tile + 1) / tiles - first);
  }
}

}  // namespace gridid::linalg
