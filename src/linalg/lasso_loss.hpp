#pragma once

#include <optional>
#include <vector>

#include "linalg/subspace.hpp"
#include "linalg/symmetric_entries.hpp"

namespace gridid::linalg {

/// The most that `LassoLoss::solve` spends. Beyond it, first-order steps get further in that time.
inline constexpr double kMostOperations = 1e10;

/// The smooth part of a lasso: |L(Y) - target|^2, for a linear L of a symmetric Y.
class LassoLoss {
 public:
  virtual ~LassoLoss() = default;

  [[nodiscard]] virtual const Matrix& target() const = 0;
  [[nodiscard]] virtual double value(const Matrix& y) const = 0;
  /// At least the largest eigenvalue of L^H L, and not far above it.
  [[nodiscard]] virtual double largest_curvature() const = 0;
  /// L of the matrix that has only these entries.
  [[nodiscard]] virtual Matrix apply(const std::vector<Entry>& entries) const = 0;
  /// Symmetric: entry (i, j) is the inner product of `residual` with L of a 1 at that place.
  [[nodiscard]] virtual Matrix correlate(const Matrix& residual) const = 0;

  /// Solves (L^H L + D) x = rhs for the entries at `support`. D is block diagonal, and acts on the
  /// real and imaginary part of each. Empty if the support is too dense to factorise.
  [[nodiscard]] virtual std::optional<Eigen::VectorXcd> solve(
      const std::vector<Place>& support, const std::vector<Eigen::Matrix2d>& roots_of_d,
      const Eigen::VectorXcd& rhs) = 0;

  /// Minimises the loss + rho |Y - centre|^2. With a rho of 0, the minimiser nearest to `centre`.
  [[nodiscard]] virtual Matrix proximal(double rho, const Matrix& centre) = 0;
};

}  // namespace gridid::linalg
