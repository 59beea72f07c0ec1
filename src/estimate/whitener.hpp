#pragma once

#include <vector>

#include "estimate/window.hpp"
#include "linalg/sparse_factor.hpp"

namespace gridid::estimate {

/// Turns the prediction error e = I - Y V, whose covariance is Σ_I + Y Σ_V Y^H, into independent
/// values of unit variance. Their squares sum to the least weighted correction of V and I that
/// would make the model hold, which is minus the logarithm of the likelihood.
///
/// Noise with axes also correlates e with its conjugate, so then the two are whitened together.
class Whitener {
 public:
  /// `equations` is Y, with a further row for each current that is measured on a branch, and
  /// `order` that of their elimination. The errors and the voltages at the `kept` nodes are only
  /// rid of the noise that the other errors reveal, and come last in that order. They rule out
  /// axes.
  Whitener(const SparseMatrix& equations, const Deviations& deviations,
           const std::vector<Index>& order, const NodeList& kept = {});

  [[nodiscard]] Matrix errors(const Window& window) const;
  /// Of errors that are given, one row an equation. Only without kept nodes.
  [[nodiscard]] Matrix whitened(const Matrix& errors) const;
  /// What `errors` gives for these currents at `nodes`, had they been left out of the model.
  [[nodiscard]] linalg::SomeRows signature(const NodeList& nodes, const Matrix& currents) const;
  /// The inverse covariance times e, by equation, from whitened errors. Only without kept nodes.
  [[nodiscard]] Matrix multipliers(Matrix whitened) const;
  /// Times its adjoint, the covariance of the kept rows.
  [[nodiscard]] Matrix kept_spread() const { return factor_.corner(2 * std::ssize(kept_)); }

  /// Whitening is linear over the reals: that of p z is `direct` z + `mirrored` conj(z).
  struct Patterns {
    Matrix direct;
    Matrix mirrored;  ///< empty without axes
  };
  [[nodiscard]] Patterns patterns(const SparseMatrix& columns) const;

  [[nodiscard]] const SparseMatrix& equations() const { return equations_; }

 private:
  [[nodiscard]] SparseMatrix noise_sources(const Deviations& deviations) const;
  [[nodiscard]] Matrix solved(Matrix rows) const;

  SparseMatrix equations_;
  NodeList kept_;
  Index copies_;  ///< 2 if each error is followed by its conjugate
  std::vector<Index> row_of_;
  linalg::SparseFactor factor_;
};

/// What each of the `axes` of some Deviations adds to e.
[[nodiscard]] SparseMatrix errors_along(const SparseMatrix& axes, const SparseMatrix& equations);

/// Whitened errors as noise alone would give them, always the same.
[[nodiscard]] Matrix white_probes(Index nodes, Index count);

/// How many standard deviations a normal value passes with this probability.
[[nodiscard]] double sigmas_for(double probability);

/// The value that a sum of `terms` whitened squares passes as rarely as a normal one does `sigmas`.
[[nodiscard]] double noise_bound(double terms, double sigmas);

}  // namespace gridid::estimate
