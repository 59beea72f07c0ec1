#pragma once

#include <functional>

// Large dense operations are cut into tiles that do not depend on the number of threads, so that
// their rounding does not either.
namespace gridid::linalg {

/// While it lives, tiles that the calling thread starts are shared among so many threads.
class TileThreads {
 public:
  explicit TileThreads(int threads);
  ~TileThreads();
  TileThreads(const TileThreads&) = delete;
  TileThreads& operator=(const TileThreads&) = delete;

 private:
  int previous_;
};

/// Calls `work(first, count)` for runs that cover 0 to `size`: for a single one, unless they take
/// enough `multiplications` in all. `work` must not throw.
void in_tiles(int size, double multiplications, const std::function<void(int, int)>& work);

}  // namespace gridid::linalg
