#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <vector>

#include "estimate/window.hpp"
#include "network/network.hpp"

// What is fitted, and to what.
namespace gridid::estimate {

/// Samples that share their noise and the state of the grid: a band of frequencies, or a tap's
/// position.
struct Batch {
  Window window;
  Deviations noise;  ///< of the sensors alone; 0 for the current of a node that injects nothing
  /// By how much, RMS, each node's load differs from the current that is given for it. That is a
  /// reading if only a part of the load is unmetered, and otherwise its prior mean. It should err
  /// on the wide side, or a fit will favour large impedances. It may be empty.
  Eigen::VectorXd loads{};
  network::State state{};
  /// If the columns are single samples, a robust loss gives each a weight. Otherwise it is empty.
  Eigen::VectorXd weights{};
  /// Of the columns' coherent part. An error of the model is mostly steady and does not average
  /// out, so while there is one, the mean sample must count for less than its noise would say.
  double steady_weight = 1;
  /// Of a band in which errors may drift: its noise over what was given. Otherwise it is 0.
  double noise_raised_by = 0;
  double most_steady_weight = 1;  ///< less where the sensors drift
};

/// A sensor of the current that an element takes from one phase of its `to` bus.
struct FlowSensor {
  std::size_t element = 0;
  Index phase = 0;  ///< its place among that bus's
};

/// The errors of the instrument transformers. Channels count the voltages, then the currents.
struct Gains {
  /// The logarithm of each true value over its reading. Empty if they are taken as they are.
  Eigen::VectorXcd corrections{};
  Eigen::VectorXcd errors{};  ///< standard errors of the real and the imaginary parts
  double voltage_spread = 0;  ///< of those parts among the sensors; 0 holds them
  double current_spread = 0;

  [[nodiscard]] bool are_fitted() const { return voltage_spread + current_spread > 0; }
};

struct Problem {
  network::Network network;
  Mask hidden;     ///< nodes without a voltage sensor, whose readings are only the latest estimate
  Mask unmetered;  ///< nodes whose current is wholly unknown
  std::vector<Batch> batches;
  std::vector<FlowSensor> flow_sensors{};
  Gains gains{};
  /// The least factor on the noise's variance that a fit may find: 1 if the noise was measured.
  double least_dispersion = 1;
  bool may_lack_loads = false;  ///< beyond those that the batches know of
  /// Nodes whose sensors give no angle. It may be empty. If not, the columns are single samples.
  Mask unclocked{};
  /// Combinations of the samples in which no measured load varies, but an unmeasured one does. They
  /// tell where that is, and would make a fit favour large impedances, which need less current.
  std::optional<Batch> spare{};

  [[nodiscard]] Index channels() const { return 2 * network.nodes() + std::ssize(flow_sensors); }
  [[nodiscard]] bool has_sensor(Index channel) const {
    const Index row = channel - network.nodes();
    if (row < 0) return !hidden(channel);
    return batches.front().noise.current(row) > 0 &&
           !batches.front().window.currents.row(row).isZero(0);
  }
  /// Weights that average over the channels of the current sensors.
  [[nodiscard]] Eigen::VectorXd mean_of_currents() const {
    Eigen::VectorXd weights = Eigen::VectorXd::Zero(channels());
    for (Index k = network.nodes(); k < channels(); ++k) weights(k) = has_sensor(k) ? 1 : 0;
    return weights / std::max(1.0, weights.sum());
  }
  /// How many complex checks of the network one sample gives.
  [[nodiscard]] double equations() const {
    return static_cast<double>(network.nodes() + std::ssize(flow_sensors) - hidden.count() -
                               unmetered.count()) -
           static_cast<double>(unclocked.count()) / 2;
  }
  /// The greatest of the batches' `loads` at a bus.
  [[nodiscard]] double load_at(std::size_t place) const {
    const network::Bus& bus = network.buses[place];
    double most = 0;
    for (const Batch& batch : batches) {
      if (batch.loads.size() > 0)
        most = std::max(most, batch.loads.segment(bus.first, bus.size()).maxCoeff());
    }
    return most;
  }
  [[nodiscard]] double samples() const {
    double sum = 0;
    for (const Batch& batch : batches) sum += batch.window.samples;
    return sum;
  }
};

}  // namespace gridid::estimate
