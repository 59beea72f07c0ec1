#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <vector>

#include "gridid/simulate.hpp"
#include "recording/sample_source.hpp"
#include "simulate/random.hpp"

namespace gridid::simulation {

/// Turns true phasors into measured ones. Each bus has one device.
class Sensors {
 public:
  Sensors(const recording::SampleLayout& layout, const SimulateOptions& options);

  /// Of each channel's instrument transformer.
  [[nodiscard]] const Eigen::VectorXcd& gains() const { return gains_; }
  /// The next instant, one value a channel.
  void measure(Eigen::RowVectorXcd& phasors);

 private:
  void move_gaps();
  void add_slow_errors(Eigen::RowVectorXcd& phasors);

  SensorErrors errors_;
  Eigen::VectorXcd gains_;
  std::vector<double> absolute_noise_;  ///< of each channel
  std::vector<std::size_t> device_;     ///< of each channel
  std::vector<bool> silent_;            ///< of each device
  Random noise_random_;
  Random gap_random_;
  std::normal_distribution<> normal_;
  Random drift_random_;
  double drift_memory_;  ///< from one sample to the next
  Eigen::VectorXcd drifts_;
};

}  // namespace gridid::simulation
