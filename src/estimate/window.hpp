#pragma once

#include "base/matrix.hpp"

namespace gridid::estimate {

/// Samples, or orthonormal combinations of them: one column each, one row a channel.
struct Window {
  Matrix voltages;
  Matrix currents;     ///< injected at each node, and then those of any sensors on branches
  double samples = 0;  ///< how many the columns stand for

  /// The one combination in which the voltages add up, and with them any error of the model.
  [[nodiscard]] Window coherent_part() const;
  [[nodiscard]] Eigen::VectorXcd coherent_weights() const;
  /// The same on no more columns than it needs. Noise with axes allows only real combinations.
  [[nodiscard]] Window compressed(bool keeps_axes) const;
};

/// The noise of a window's channels, in volts and amperes.
struct Deviations {
  Eigen::VectorXd voltage;  ///< RMS of the part that is alike in magnitude and angle
  Eigen::VectorXd current;
  /// Further errors in the balance of currents, such as those of the model's own impedances: one
  /// independent error a column. It may be empty.
  SparseMatrix imbalances{};
  /// Errors along one axis, such as a magnitude's or a clock's. Each column, over the voltages and
  /// then the currents, is multiplied by a real standard normal number. It may be empty.
  SparseMatrix axes{};

  [[nodiscard]] bool has_axes() const { return axes.cols() > 0; }
};

}  // namespace gridid::estimate
