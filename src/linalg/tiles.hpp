#pragma once

#include <functional>
#include <optional>

#include "linalg/blas.hpp"

// Large dense operations are cut into tiles that do not depend on the number of threads, so that
// their rounding does not either.
namespace gridid::linalg {

/// The threads of a job. While it lives, they share the tiles that the calling thread starts, and
/// the BLAS keeps to the thread that calls it.
class Threads {
 public:
  /// By default, as many as the job around it has, or else as OpenMP offers. Throws InputError.
  explicit Threads(std::optional<int> count);
  ~Threads();
  Threads(const Threads&) = delete;
  Threads& operator=(const Threads&) = delete;

  [[nodiscard]] int count() const { return count_; }

 private:
  int count_;
  std::optional<int> previous_;
  SerialBlas serial_;  ///< last, as it hides what OpenMP offers
};

/// A sparse entry costs about as much as so many multiplications in the BLAS.
inline constexpr double kWorkOfEntry = 8;

/// Calls `work(first, count)` for runs that cover 0 to `size`: for a single one, unless they take
/// enough `multiplications` in all. `work` must not throw.
void in_tiles(int size, double multiplications, const std::function<void(int, int)>& work);

}  // namespace gridid::linalg
