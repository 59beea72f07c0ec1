#pragma once

#include "gridid/update.hpp"
#include "recording/compressed.hpp"
#include "track/gains.hpp"
#include "track/outcome.hpp"

namespace gridid::track {

/// Samples in which to look for changes.
struct View {
  Window window;
  Deviations deviations;
};

/// A recording in the order of a model's nodes, and its sensors as far as they are known.
class Evidence {
 public:
  Evidence(const recording::CompressedRecording& data, const NodeList& places,
           const NodeList& unmetered);

  /// The model as a grid, which also completes the readings. Call it first.
  [[nodiscard]] Grid begin_with(Model model, Mask hidden);
  /// From now on, `learn` also finds the errors of the instrument transformers, if there are any.
  void look_for_gains(const Grid& grid);
  /// Finds the sensors' errors that this grid leaves, apart from the buses where it may be wrong.
  void learn(const Grid& grid, const BusSet& suspects = {});

  [[nodiscard]] bool has_gains() const { return gain_spread_ > 0; }
  [[nodiscard]] View whole(const Grid& grid) const { return {calibrated_, deviations(grid)}; }
  // Gains that are fitted to a wrong grid take up part of its error. So changes are looked for with
  // the gains as noise, of which the mean sample and what varies have very different amounts.
  [[nodiscard]] View mean(const Grid& grid) const;
  [[nodiscard]] View varying(const Grid& grid) const;
  [[nodiscard]] Deviations deviations(const Grid& grid) const;
  [[nodiscard]] Eigen::VectorXd volts() const { return noise_.volts(); }

  /// Call it after `learn` with the outcome's grid.
  [[nodiscard]] Update conclude(Outcome outcome);

  UpdateSummary summary;

 private:
  /// What turns the noise of the readings into that of a sample.
  [[nodiscard]] double to_one_sample() const;
  [[nodiscard]] std::vector<Sensor> sensors(const Grid& grid) const;

  Window readings_;
  Window calibrated_;
  SensorNoise noise_;
  Blind unknown_;
  Gains gains_;
  double steady_weight_;
  double gain_spread_ = 0;
};

}  // namespace gridid::track
