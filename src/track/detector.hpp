#pragma once

#include <cstddef>
#include <deque>
#include <optional>
#include <utility>
#include <vector>

#include "track/blame.hpp"
#include "track/clocks.hpp"
#include "track/gains.hpp"
#include "track/samples.hpp"

namespace gridid::track {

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

/// How the first samples fit the model.
struct Start {
  BusSet misfits{};        ///< the few buses where they do not
  bool is_biased = false;  ///< they do not anywhere
  double gain_spread = 0;  ///< of the instrument transformers, if these had to be calibrated
};

/// Says whether a sample fits the grid, and learns the sensors from those that do.
class Detector {
 public:
  Detector(const Model& model, double false_alarm_rate);

  /// Takes the sensors' gains out, as far as they are known.
  void calibrate(Sample& sample) const { sample.values = gains_.taken_out_of(sample.values); }
  /// Takes their clocks' errors out, if the model knows them to jitter.
  void turn_back(const Grid& grid, Sample& sample);
  [[nodiscard]] bool fits(const Grid& grid, const Sample& sample);
  /// As `fits`, for a grid that is only being tried.
  [[nodiscard]] bool would_fit(const Grid& grid, const Sample& sample) const;
  /// For a sample that fits. Returns channels that were ignored, and have fitted for a while now.
  std::optional<Blind> learn_from(const Grid& grid, const Sample& sample);
  /// A model that is wrong from the start raises no alarm by itself: its error passes for noise.
  /// This looks at the latest samples together, and learns the noise without the misfits.
  [[nodiscard]] Start review(const Grid& grid);
  /// Takes whatever the grid leaves of these samples for noise.
  void resign_to(const Grid& grid, const Stretch& stretch);
  /// Ignores these channels until they fit again.
  void ignore(const Blind& channels);
  /// To be called when Y has other values, under which the latest samples still fit.
  void retune() {
    whiteners_.clear();
    clocks_.reset();
  }
  /// To be called when the grid has changed.
  void forget_grid();

  /// With the sizes that the channels have in the window.
  [[nodiscard]] SensorNoise noise_in(const Stretch& stretch) const;
  [[nodiscard]] double noise_level() const { return noise_.level(); }
  [[nodiscard]] const Habits& habits() const { return habits_; }
  [[nodiscard]] const Blind& ignored() const { return ignored_; }
  /// The latest samples that fit the present grid.
  [[nodiscard]] const SampleRun& latest() const { return latest_; }
  [[nodiscard]] const TurningPointTest& whiteness() const { return whiteness_; }

 private:
  struct Probation {
    Blind channels;
    int passed = 0;  ///< trials in a row
  };

  [[nodiscard]] const Whitener& whitener_for(const Grid& grid, const Blind& blind);
  [[nodiscard]] double limit(const Grid& grid) const;
  [[nodiscard]] std::optional<Blind> retry_ignored(const Grid& grid, const Sample& sample);
  /// As many of the latest samples as have most channels in common.
  [[nodiscard]] Stretch common_stretch() const;
  void recalibrate(const Grid& grid, Stretch& stretch);
  void follow_drift(const Grid& grid, const Sample& sample);
  void note_habits(const Sample& sample);

  double alarm_sigmas_;
  Gains gains_;
  bool tracks_gains_ = false;
  double drift_ = 0;         ///< that the model knows of, as a share of a voltage
  double stated_noise_ = 0;  ///< likewise, with that drift
  bool jitters_ = false;
  std::optional<Clocks> clocks_;
  SensorNoise noise_;
  Habits habits_;
  std::deque<std::pair<Blind, Whitener>> whiteners_;
  std::vector<Probation> probations_;
  Blind ignored_;  ///< all of those
  SampleRun latest_;
  std::size_t accepted_ = 0;
  std::size_t learned_from_ = 0;
  std::size_t since_learning_ = 0;
  double misfit_ = 0;  ///< of the sample tested last
  TurningPointTest whiteness_;
};

}  // namespace gridid::track
