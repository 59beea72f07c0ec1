#pragma once

#include <cstddef>
#include <functional>
#include <optional>

namespace gridid::linalg {

/// The powers of ten from `largest` down to `smallest`, both rounded outwards.
struct LambdaGrid {
  double largest = 1;
  double smallest = 1;
};

struct Validated {
  double lambda = 0;
  double error = 0;                  ///< summed over the folds
  std::optional<double> unsolved{};  ///< the lambda at which a fit failed, which ended the descent
};

/// The error on a fold of the fit to the others, or infinity if that fit failed. For each fold it
/// is called with falling lambda.
using HeldOutError = std::function<double(std::size_t fold, double lambda)>;

/// The lambda with the least error. Folds run at once on `threads`, and the result does not depend
/// on their number. The descent ends early once the error has clearly passed its minimum. `report`
/// is told the share of the grid that is done, and may throw.
[[nodiscard]] Validated cross_validate(const HeldOutError& error, std::size_t folds,
                                       LambdaGrid grid, int threads,
                                       const std::function<void(double)>& report);

}  // namespace gridid::linalg
