#include "linalg/cross_validation.hpp"

#include <algorithm>
#include <cmath>
#include <exception>
#include <limits>
#include <numeric>
#include <vector>

#include "linalg/blas.hpp"

namespace gridid::linalg {
namespace {

double total_error(const HeldOutError& error, std::size_t folds, double lambda, int threads) {
  std::vector<double> errors(folds);
  std::vector<std::exception_ptr> failures(folds);
#pragma omp parallel for schedule(dynamic) num_threads(threads)
  for (std::size_t fold = 0; fold < folds; ++fold) {
    try {
      const SerialBlas serial;
      errors[fold] = error(fold, lambda);
    } catch (...) {
      failures[fold] = std::current_exception();
    }
  }
  for (const std::exception_ptr& failure : failures) {
    if (failure) std::rethrow_exception(failure);
  }
  return std::accumulate(errors.begin(), errors.end(), 0.0);
}

}  // namespace

Validated cross_validate(const HeldOutError& error, std::size_t folds, LambdaGrid grid, int threads,
                         const std::function<void(double)>& report) {
  constexpr double kClearlyWorse = 1.01;
  constexpr int kPatience = 3;
  const auto last = static_cast<int>(std::floor(std::log10(grid.smallest)));
  const auto first = static_cast<int>(std::ceil(std::log10(std::max(grid.largest, grid.smallest))));
  Validated best{std::pow(10.0, first), std::numeric_limits<double>::infinity()};
  int worse = 0;
  for (int power = first; power >= last && worse < kPatience; --power) {
    const double lambda = std::pow(10.0, power);
    const double total = total_error(error, folds, lambda, threads);
    if (!std::isfinite(total)) return {best.lambda, best.error, lambda};
    worse = total > kClearlyWorse * best.error ? worse + 1 : 0;
    if (total < best.error) best = {lambda, total};
    report(static_cast<double>(first - power + 1) / (first - last + 1));
  }
  return best;
}

}  // namespace gridid::linalg
