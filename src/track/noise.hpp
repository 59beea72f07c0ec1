#pragma once

#include <Eigen/Core>

#include "track/grid.hpp"
#include "track/whitener.hpp"

namespace gridid {

/// Nodes whose voltage or current is not to be used: it is missing, or the model fails there.
struct Blind {
  using Mask = Eigen::Array<bool, Eigen::Dynamic, 1>;

  explicit Blind(Eigen::Index nodes) : voltage(Mask::Zero(nodes)), current(Mask::Zero(nodes)) {}

  Blind& operator|=(const Blind& other);
  [[nodiscard]] bool operator==(const Blind& other) const;

  Mask voltage;
  Mask current;
};

/// The noise of every channel, from four variances: of voltages and of currents, each in proportion
/// to the channel's size and alike for all. So few cannot pass off a wrong branch as noise.
class SensorNoise {
 public:
  explicit SensorNoise(Eigen::Index nodes);

  /// Notes the magnitudes of the channels. A channel's size is the largest that it has had.
  void see(const Eigen::VectorXd& volts, const Eigen::VectorXd& amperes);
  /// Finds the variances under which the grid's errors on the window are likeliest.
  void learn(const Grid& grid, const Window& window, const Blind& blind);

  [[nodiscard]] Deviations deviations(const Grid& grid, const Blind& blind) const;
  /// Each node's size of voltage. One that has never been live gets a typical value.
  [[nodiscard]] Eigen::VectorXd volts() const;
  /// RMS noise of a typical voltage channel, in per unit.
  [[nodiscard]] double level() const;
  /// Whether the grid's errors add up over the window, as noise would not.
  [[nodiscard]] bool leaves_bias(const Grid& grid, const Window& window, const Blind& blind,
                                 double tolerance) const;

 private:
  /// For each of the four variances, its share in each node's channel.
  [[nodiscard]] Eigen::MatrixX4d shapes() const;

  Eigen::VectorXd volts_;
  Eigen::VectorXd amperes_;
  Eigen::VectorXd heaviest_row_;  ///< the most that the terms of a row of Y V have summed to
  Eigen::Vector4d variances_ = Eigen::Vector4d::Constant(1e-9);
};

}  // namespace gridid
