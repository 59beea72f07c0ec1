#pragma once

#include <Eigen/Core>

#include "track/noise.hpp"

// The ratio and angle errors of instrument transformers, given a grid.
namespace gridid::track {

/// Each channel's reading over its true value.
struct Gains {
  /// All 1.
  explicit Gains(Eigen::Index nodes);
  /// Those that the model was learned with.
  explicit Gains(const Model& model);

  [[nodiscard]] Window taken_out_of(const Window& readings) const;

  Eigen::VectorXcd voltage;
  Eigen::VectorXcd current;
  /// The standard error of the modulus, and alike of the angle: of the voltages, then the currents.
  Eigen::VectorXd errors;
};

/// The RMS error of the voltages' gains, or 0 if they show none. A wrong model breaks the balance
/// of currents at a few buses, and gains break it at nearly all.
[[nodiscard]] double gain_spread(const Grid& grid, const Window& window);

/// The likeliest gains of the voltages, for an RMS error of about `deviations` in the window's mean
/// sample. They take up whatever is steady in the error, and cost no more than a sample does.
[[nodiscard]] Eigen::VectorXcd steady_voltage_gains(const Grid& grid, const Whitener& whitener,
                                                    const Deviations& deviations,
                                                    const Window& window);

/// The likeliest gains of all channels, which only loads that vary reveal.
[[nodiscard]] Gains fit_gains(const Grid& grid, const Deviations& deviations,
                              const Window& readings, double spread);

}  // namespace gridid::track
