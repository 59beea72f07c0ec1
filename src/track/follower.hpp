#pragma once

#include <cstddef>
#include <optional>

#include "gridid/monitor.hpp"

namespace gridid::track {

/// What a Monitor feeds, as its members of the same names.
class Follower {
 public:
  virtual ~Follower() = default;

  virtual void feed(double time, const Eigen::VectorXcd& voltages,
                    const Eigen::VectorXcd& currents) = 0;
  virtual void finish() = 0;
  [[nodiscard]] virtual const Model& model() const = 0;
  [[nodiscard]] virtual MonitorSummary summary() const = 0;

  /// How often values of the model were improved without an event.
  [[nodiscard]] virtual std::size_t refinements() const { return 0; }
  /// As `Residual::per_unit`, of the last sample. Empty if that cannot be told.
  [[nodiscard]] virtual std::optional<double> voltage_error() const { return std::nullopt; }
};

}  // namespace gridid::track
