#pragma once

#include <Eigen/Core>
#include <string>
#include <vector>

#include "track/grid.hpp"
#include "track/whitened.hpp"

namespace gridid::track {

/// Nodes whose voltage or current is not to be used: it is missing, or the model fails there.
struct Blind {
  explicit Blind(Eigen::Index nodes) : voltage(Mask::Zero(nodes)), current(Mask::Zero(nodes)) {}

  Blind& operator|=(const Blind& other);
  [[nodiscard]] bool operator==(const Blind& other) const;
  [[nodiscard]] Eigen::Index count() const { return voltage.count() + current.count(); }
  /// As `bus.phase.v` and `bus.phase.i`.
  [[nodiscard]] std::vector<std::string> names(const std::vector<Node>& nodes) const;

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
  /// The same, and the last sample shows what the branches carry.
  void see(const Window& window);
  /// Lets a current's size sink if it is far above the window's, so that a fault is forgotten.
  void fade(const Window& window);
  /// From now on, each current may be off by this share of its size, alike in all samples.
  void doubt_currents(double share) { current_doubt_ = share; }
  /// Takes every channel's noise to be this share of its size.
  void assume(double share) { variances_ << share * share, 0, share * share, 0; }
  /// Finds the variances under which the grid's errors on the window are likeliest.
  void learn(const Grid& grid, const Window& window, const Blind& blind);

  /// Over several `samples`, what does not average out counts for more.
  [[nodiscard]] Deviations deviations(const Grid& grid, const Blind& blind,
                                      double samples = 1) const;
  [[nodiscard]] const Eigen::VectorXd& amperes() const { return amperes_; }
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
  Window last_seen_;
  Eigen::VectorXd heaviest_row_;  ///< the most that the terms of a row of Y V have summed to
  Eigen::Vector4d variances_ = Eigen::Vector4d::Constant(1e-9);
  double current_doubt_ = 0;
};

}  // namespace gridid::track
