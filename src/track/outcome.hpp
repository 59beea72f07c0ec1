#pragma once

#include <vector>

#include "gridid/update.hpp"
#include "track/fit.hpp"
#include "track/grid.hpp"

namespace gridid::track {

/// A grid after a change, and that change as a matrix and in words.
struct Outcome {
  Grid grid;
  SparseMatrix admittance_change;
  std::vector<Change> changes;
  /// Branches that were unobservable and now have a value. They have not changed in the field.
  std::vector<Change> first_seen;
};

/// Branches that the fit has touched get their standard errors from it.
[[nodiscard]] Outcome outcome_of(const Grid& grid, const Fit& fit);

/// For a change that has no physical form. It is named by the blocks of Y that it moves.
[[nodiscard]] Outcome outcome_of(const Grid& grid, const SparseMatrix& admittance_change);

}  // namespace gridid::track
