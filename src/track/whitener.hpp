#pragma once

#include <Eigen/Core>

#include "linalg/sparse_factor.hpp"
#include "linalg/subspace.hpp"
#include "track/grid.hpp"

namespace gridid::track {

/// Samples, or unitary combinations of them: one column each, one row a node.
struct Window {
  Matrix voltages;
  Matrix currents;
  double samples = 0;  ///< how many the columns stand for

  /// The one combination in which the voltages add up, and with them any error of the model.
  [[nodiscard]] Window coherent_part() const;
  [[nodiscard]] Eigen::VectorXcd coherent_weights() const;
};

/// RMS noise of each node's channels, in volts and amperes.
struct Deviations {
  Eigen::VectorXd voltage;
  Eigen::VectorXd current;
  /// What the errors of the model's own impedances do to the currents: one independent error a
  /// column. It may be empty.
  SparseMatrix branches{};
};

/// Turns the prediction error e = I - Y V, whose covariance is Σ_I + Y Σ_V Y^H, into independent
/// values of unit variance. Their squares sum to the least weighted correction of V and I that
/// would make the model hold, which is minus the logarithm of the likelihood.
class Whitener {
 public:
  /// The errors and the voltages at the `kept` nodes are only rid of the noise that the other
  /// errors reveal, and come last in that order.
  Whitener(const Grid& grid, const Deviations& deviations, const NodeList& kept = {});

  [[nodiscard]] Matrix errors(const Window& window) const;
  /// What `errors` gives for these currents at `nodes`, had they been left out of the model.
  [[nodiscard]] Matrix signature(const NodeList& nodes, const Matrix& currents) const;
  /// The inverse covariance times e, by node, from whitened errors. Only without kept nodes.
  [[nodiscard]] Matrix multipliers(Matrix whitened) const;
  /// Times its adjoint, the covariance of the kept rows.
  [[nodiscard]] Matrix kept_spread() const { return factor_.corner(2 * std::ssize(kept_)); }

 private:
  SparseMatrix admittance_;
  NodeList kept_;
  NodeList row_of_;
  linalg::SparseFactor factor_;
};

/// A window with its whitened errors.
struct Whitened {
  Whitened(const Grid& grid, const Deviations& deviations, const Window& samples)
      : window(samples), whitener(grid, deviations), errors(whitener.errors(samples)) {}

  /// Orthonormal columns for what any currents at these nodes would do to `errors`.
  [[nodiscard]] Matrix free_currents(const NodeList& nodes) const;
  /// What is left with those currents free, which no change among those nodes can better.
  [[nodiscard]] double misfit_without(const NodeList& nodes) const;

  const Window& window;
  Whitener whitener;
  Matrix errors;
};

/// Up to so many nodes, work that grows with their square is no burden.
inline constexpr Eigen::Index kFewNodes = 600;

/// Whitened errors as noise alone would give them, always the same.
[[nodiscard]] Matrix white_probes(Eigen::Index nodes, Eigen::Index count);

/// The value that a sum of `terms` whitened squares passes as rarely as a normal one does `sigmas`.
[[nodiscard]] double noise_bound(double terms, double sigmas);

}  // namespace gridid::track
