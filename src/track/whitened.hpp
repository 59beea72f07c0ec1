#pragma once

#include "estimate/whitener.hpp"
#include "linalg/subspace.hpp"
#include "track/grid.hpp"

namespace gridid::track {

using estimate::Deviations;
using estimate::noise_bound;
using estimate::white_probes;
using estimate::Whitener;
using estimate::Window;

[[nodiscard]] inline Whitener whitener_of(const Grid& grid, const Deviations& deviations,
                                          const NodeList& kept = {}) {
  return {grid.admittance(), deviations, grid.elimination_order(), kept};
}

/// A window with its whitened errors.
struct Whitened {
  Whitened(const Grid& grid, const Deviations& deviations, const Window& samples)
      : window(samples),
        whitener(whitener_of(grid, deviations)),
        errors(whitener.errors(samples)) {}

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

}  // namespace gridid::track
