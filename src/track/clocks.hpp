#pragma once

#include <optional>
#include <vector>

#include "track/samples.hpp"

namespace gridid::track {

/// Finds by how much each device's clock has turned its phasors in one sample, and turns them back.
///
/// The angles are those under which the sample fits the grid best. An event would bend them, so
/// where the sample does not fit, a few places are left open while they are found.
class Clocks {
 public:
  /// For samples whose currents are about those of the `usual` one, and that lack the same
  /// channels.
  Clocks(const Grid& grid, Deviations deviations, const Sample& usual);

  [[nodiscard]] bool suits(const Sample& sample) const;
  /// `limit` is the most that noise leaves of a sample. One that nothing explains stays as it is.
  void turn_back(Window& sample, const Grid& grid, double limit);

 private:
  /// One kind of event at one place.
  struct Cause {
    Matrix basis;  ///< of its whitened errors, with real and imaginary parts stacked
    double surprise = 0;
  };

  /// Returns the squares that are left beside the real multiples of the `open` errors.
  double settle(Window& sample, const Grid& grid, const Matrix& open) const;
  void list_causes(const Grid& grid);
  [[nodiscard]] const Matrix& best_cause(const Matrix& errors, const Matrix& open) const;

  Sample usual_;
  SparseMatrix along_;  ///< what each bus's clock adds to the errors
  std::optional<Whitener> whitener_;
  std::vector<Cause> causes_;  ///< empty until one is needed
};

}  // namespace gridid::track
