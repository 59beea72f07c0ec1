#pragma once

#include <Eigen/Core>

#include "track/grid.hpp"
#include "track/whitened.hpp"

namespace gridid::track {

/// All that a window says about changes of Y among a few buses. The likelihood of any such change
/// is the same on these few rows as on the whole grid.
struct LocalProblem {
  LocalProblem(const Grid& grid, const Deviations& deviations, const Window& window,
               const BusSet& buses);

  /// What it says about fewer nodes, while the currents at the others stay free.
  [[nodiscard]] LocalProblem restricted_to(const NodeList& some) const;
  /// The rows that belong to some of `nodes`.
  [[nodiscard]] NodeList rows_of(const NodeList& some) const;

  NodeList nodes;
  Matrix errors;    ///< I - Y V, which is ΔY V but for noise
  Matrix voltages;  ///< V
  Matrix spread;    ///< times its adjoint, the covariance of `errors` over `voltages`
  double samples = 0;
  double misfit_elsewhere = 0;  ///< the whitened squares that no such change can touch
  double terms_elsewhere = 0;   ///< how many they are

 private:
  LocalProblem() = default;
  /// From the errors over the voltages, on no more columns than they have rows.
  void take_rows(Matrix both);
};

}  // namespace gridid::track
