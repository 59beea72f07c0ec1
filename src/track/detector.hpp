#pragma once

#include <cstddef>
#include <deque>
#include <optional>

#include "track/noise.hpp"

namespace gridid {

/// One instant, with missing values filled in and marked.
struct Sample {
  std::size_t number = 0;
  double time = 0;
  Window values;
  Blind missing;
};

/// Samples side by side. A channel that one of them lacks is blind in all.
struct Stretch {
  Stretch(const std::deque<Sample>& samples, std::size_t first, Blind also_blind);

  Window window;
  Blind blind;
};

/// Counts the peaks and troughs of a series. Two of three values are one if they are independent.
class TurningPointTest {
 public:
  void add(double value);
  /// The count as a standard normal score. Unset while that approximation is poor.
  [[nodiscard]] std::optional<double> score() const;

 private:
  std::size_t values_ = 0;
  std::size_t turns_ = 0;
  double last_ = 0;
  bool rising_ = false;
};

/// Says whether a sample fits the grid, and learns the noise from those that do.
class Detector {
 public:
  explicit Detector(Eigen::Index nodes) : noise_(nodes), whitened_for_(nodes), distrusted_(nodes) {}

  [[nodiscard]] bool fits(const Grid& grid, const Sample& sample);
  /// For a sample that fits.
  void learn_from(const Grid& grid, const Sample& sample);
  /// Takes whatever the grid leaves of these samples for noise.
  void resign_to(const Grid& grid, const Stretch& stretch);
  /// Ignores the currents at these nodes until the grid fits there again.
  void distrust(const NodeList& nodes);
  /// To be called whenever Y has changed.
  void forget_grid();

  /// Whether the errors of the latest samples add up, as those of a wrong model do.
  [[nodiscard]] bool sees_bias(const Grid& grid) const;
  [[nodiscard]] const SensorNoise& noise() const { return noise_; }
  [[nodiscard]] const Blind& distrusted() const { return distrusted_; }
  [[nodiscard]] const TurningPointTest& whiteness() const { return whiteness_; }

 private:
  [[nodiscard]] bool is_within_noise(const Grid& grid, const Sample& sample, const Blind& blind);

  SensorNoise noise_;
  std::optional<Whitener> whitener_;
  Blind whitened_for_;
  Blind distrusted_;
  std::deque<Sample> latest_;  ///< that fit the present grid
  std::size_t learned_from_ = 0;
  std::size_t since_learning_ = 0;
  double misfit_ = 0;  ///< of the sample tested last
  TurningPointTest whiteness_;
};

}  // namespace gridid
