#pragma once

#include <vector>

#include "recording/meter_signals.hpp"

namespace gridid::topology {

/// By how much each customer's voltage falls with each one's current. On one phase that is the
/// resistance of the path that they share, and across phases a mix of its mutual impedance.
struct Sharing {
  Eigen::MatrixXf falls;       ///< per unit and watt: one row a current, one column a voltage
  Eigen::MatrixXf noise;       ///< of each voltage, in time
  Eigen::VectorXd precisions;  ///< of each row, for noise of variance 1
  double roughness = 1e-3;     ///< the share of a fall by which it is off even without noise
};

/// The meters come first, and each junction after all that it feeds.
struct MeterTree {
  std::vector<Index> parents;  ///< -1 at the head
  std::vector<double> depths;  ///< the resistance from the head, per unit and watt
  std::vector<Index> leaf_of;  ///< for each customer's terminal
  Index leaves = 0;
};

/// Joins the two groups that share most resistance, again and again. Before that, each takes in the
/// groups of other phases with which it shares clearly more mutual impedance than the other does.
[[nodiscard]] MeterTree join_meters(const recording::MeterSignals& signals, Sharing sharing);

}  // namespace gridid::topology
