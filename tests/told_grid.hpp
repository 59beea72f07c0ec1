#pragma once

#include <random>
#include <vector>

#include "estimate/sensors.hpp"

namespace gridid::testing {

/// A feeder of three phases, fed at its first bus, whose topology a fit is told.
class ToldGrid {
 public:
  static constexpr double kVolts = 7200;
  static constexpr Index kBuses = 7;
  static constexpr Index kNodes = 3 * kBuses;

  explicit ToldGrid(unsigned seed);

  /// Makes the first element a delta-delta transformer, and all loads those of three wires.
  void put_behind_delta();

  /// Exact samples, with a row for each of `flow_sensors`. A load keeps the share `persistence` of
  /// its deviation from one sample to the next.
  [[nodiscard]] estimate::Window record(Index samples, const network::State& state = {},
                                        double persistence = 0);
  /// One for each bus and each flow sensor, with errors like those of `each`.
  [[nodiscard]] std::vector<estimate::Device> devices(estimate::Device each) const;
  /// As those devices read it.
  [[nodiscard]] estimate::Batch read(estimate::Window window, const estimate::Device& each);
  /// With impedances that are far off, and uncoupled.
  [[nodiscard]] estimate::Problem pose(std::vector<estimate::Batch> batches);

  /// Both parts are standard normal.
  Complex gaussian();
  /// A series of such for each row, that keeps the share `persistence` from column to column.
  Matrix wandering(Index rows, Index columns, double persistence);

  network::Network truth;
  std::vector<estimate::FlowSensor> flow_sensors;

 private:
  double uniform(double low, double high);

  std::mt19937 random_;
  bool has_three_wires_ = false;
};

/// The angle of a node's voltage in a balanced supply.
[[nodiscard]] double usual_angle(Index node);

}  // namespace gridid::testing
