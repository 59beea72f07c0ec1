#include "track/detector.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/median.hpp"
#include "track/suspects.hpp"

namespace gridid::track {
namespace {

constexpr std::size_t kSamplesKept = 128;
constexpr std::size_t kLearningPeriod = 1024;
constexpr std::size_t kRetrialPeriod = 8;
constexpr int kTrialsToPass = 4;
constexpr std::size_t kWhitenersKept = 8;

/// The median over the voltage sensors, or 0.
double typical_of(const Model& model, double Sensor::*figure) {
  std::vector<double> all;
  for (const Sensor& sensor : model.sensors) {
    if (sensor.quantity == Quantity::voltage) all.push_back(sensor.*figure);
  }
  return all.empty() ? 0 : base::median(all);
}

/// What is blind may be wild, and must not pass for a channel's size.
void note_sizes(SensorNoise& noise, Window window, const Blind& blind) {
  window.voltages.array().colwise() *= (!blind.voltage).cast<std::complex<double>>();
  window.currents.array().colwise() *= (!blind.current).cast<std::complex<double>>();
  noise.see(window);
}

}  // namespace

void TurningPointTest::add(double value) {
  if (values_ > 0 && value == last_) return;
  const bool rising = value > last_;
  if (values_ >= 2 && rising != rising_) ++turns_;
  rising_ = rising;
  last_ = value;
  ++values_;
}

std::optional<double> TurningPointTest::score() const {
  constexpr std::size_t kEnough = 20;
  if (values_ < kEnough) return std::nullopt;
  const auto n = static_cast<double>(values_);
  return (static_cast<double>(turns_) - 2 * (n - 2) / 3) / std::sqrt((16 * n - 29) / 90);
}

Detector::Detector(const Model& model, double false_alarm_rate)
    : alarm_sigmas_(estimate::sigmas_for(false_alarm_rate)),
      gains_(model),
      noise_(std::ssize(model.nodes)),
      habits_{{}, Eigen::VectorXd::Zero(std::ssize(model.nodes))},
      ignored_(std::ssize(model.nodes)) {
  drift_ = typical_of(model, &Sensor::drift);
  const double noise = typical_of(model, &Sensor::magnitude_noise);
  jitters_ = typical_of(model, &Sensor::jitter) > noise;
  stated_noise_ = std::numbers::sqrt2 * std::hypot(noise, drift_);
}

void Detector::turn_back(const Grid& grid, Sample& sample) {
  if (!jitters_) return;
  if (!clocks_ || !clocks_->suits(sample)) {
    Blind blind = sample.missing;
    blind |= ignored_;
    // What was learned may hold an error of the model, which would then bend the angles.
    SensorNoise noise = noise_;
    if (!tracks_gains_ || noise.level() > stated_noise_) noise.assume(stated_noise_);
    note_sizes(noise, sample.values, blind);
    clocks_.emplace(grid, noise.deviations(grid, blind), sample);
  }
  clocks_->turn_back(sample.values, grid, noise_bound(grid.equations(), 4));
}

/// Moves each voltage's gain a part of the way towards what this sample makes of it.
void Detector::follow_drift(const Grid& grid, const Sample& sample) {
  // Faster, the gains would add noticeably to the noise.
  constexpr double kShare = 0.25;
  Blind blind = sample.missing;
  blind |= ignored_;
  const Eigen::VectorXcd step = steady_voltage_gains(grid, whitener_for(grid, blind),
                                                     noise_.deviations(grid, blind), sample.values);
  gains_.voltage.array() *= 1 + kShare * (step.array() - 1);
}

const Whitener& Detector::whitener_for(const Grid& grid, const Blind& blind) {
  for (const auto& [made_for, whitener] : whiteners_) {
    if (made_for == blind) return whitener;
  }
  if (whiteners_.size() == kWhitenersKept) whiteners_.pop_front();
  return whiteners_.emplace_back(blind, whitener_of(grid, noise_.deviations(grid, blind))).second;
}

double Detector::limit(const Grid& grid) const {
  // Noise that was learned from few samples may be far too low.
  const auto known = static_cast<double>(learned_from_);
  const double allowance = 1.15 + 4 / known + 30 / (known * known);
  return allowance * noise_bound(grid.equations(), alarm_sigmas_);
}

bool Detector::fits(const Grid& grid, const Sample& sample) {
  if (learned_from_ == 0) return true;
  Blind blind = sample.missing;
  blind |= ignored_;
  misfit_ = whitener_for(grid, blind).errors(sample.values).squaredNorm();
  if (misfit_ < limit(grid)) return true;
  // The noise may have grown with the load.
  SensorNoise grown = noise_;
  note_sizes(grown, sample.values, blind);
  misfit_ = whitener_of(grid, grown.deviations(grid, blind)).errors(sample.values).squaredNorm();
  if (!(misfit_ < limit(grid))) return false;
  noise_ = std::move(grown);
  retune();
  return true;
}

bool Detector::would_fit(const Grid& grid, const Sample& sample) const {
  const Stretch one({sample}, 0, 1, ignored_);
  return whitener_of(grid, noise_in(one).deviations(grid, one.blind))
             .errors(one.window)
             .squaredNorm() < limit(grid);
}

SensorNoise Detector::noise_in(const Stretch& stretch) const {
  SensorNoise noise = noise_;
  note_sizes(noise, stretch.window, stretch.blind);
  return noise;
}

void Detector::note_habits(const Sample& sample) {
  const double weight = 1 / static_cast<double>(std::clamp<std::size_t>(accepted_, 1, 64));
  if (accepted_++ > 0) {
    const auto steps = (sample.values.currents - habits_.last.currents).col(0).cwiseAbs2();
    habits_.current_steps += weight * (steps - habits_.current_steps);
  }
  habits_.last = sample.values;
}

std::optional<Blind> Detector::learn_from(const Grid& grid, const Sample& sample) {
  if (learned_from_ > 0) whiteness_.add(misfit_);
  note_habits(sample);
  if (tracks_gains_ && drift_ > 0) follow_drift(grid, sample);
  latest_.push_back(sample);
  if (latest_.size() > kSamplesKept) latest_.pop_front();
  const bool is_due = ++since_learning_ >= kLearningPeriod && latest_.size() == kSamplesKept;
  if (is_due || latest_.size() >= 2 * learned_from_) {
    Stretch stretch = common_stretch();
    if (is_due) noise_.fade(stretch.window);
    note_sizes(noise_, stretch.window, stretch.blind);
    if (tracks_gains_ && drift_ == 0 &&
        (!is_due || noise_.leaves_bias(grid, stretch.window, stretch.blind, 1))) {
      recalibrate(grid, stretch);
    }
    noise_.learn(grid, stretch.window, stretch.blind);
    learned_from_ = latest_.size();
    since_learning_ = 0;
    retune();
  }
  return accepted_ % kRetrialPeriod == 0 ? retry_ignored(grid, sample) : std::nullopt;
}

Stretch Detector::common_stretch() const {
  constexpr std::size_t kFewest = 8;
  Blind lacking(ignored_.voltage.size());
  std::size_t first = latest_.size();
  for (; first > 0; --first) {
    lacking |= latest_[first - 1].missing;
    if (latest_.size() - first >= kFewest && 2 * lacking.count() > lacking.voltage.size()) break;
  }
  return {latest_, first, latest_.size(), ignored_};
}

std::optional<Blind> Detector::retry_ignored(const Grid& grid, const Sample& sample) {
  for (auto tried = probations_.begin(); tried != probations_.end(); ++tried) {
    Blind others(ignored_.voltage.size());
    for (const Probation& other : probations_) {
      if (&other != &*tried) others |= other.channels;
    }
    Blind blind = sample.missing;
    blind |= others;
    // Stricter than an alarm, or a small error would come and go.
    const double added = whitener_for(grid, blind).errors(sample.values).squaredNorm() - misfit_;
    const bool passes = added < 2 * noise_bound(static_cast<double>(tried->channels.count()), 3);
    tried->passed = passes ? tried->passed + 1 : 0;
    if (tried->passed < kTrialsToPass) continue;
    Blind restored = std::move(tried->channels);
    probations_.erase(tried);
    ignored_ = std::move(others);
    forget_grid();
    return restored;
  }
  return std::nullopt;
}

void Detector::recalibrate(const Grid& grid, Stretch& stretch) {
  Gains step(ignored_.voltage.size());
  const Deviations deviations = noise_.deviations(grid, stretch.blind);
  step.voltage =
      steady_voltage_gains(grid, whitener_of(grid, deviations), deviations, stretch.window);
  gains_.voltage.array() *= step.voltage.array();
  stretch.window = step.taken_out_of(stretch.window);
  habits_.last = step.taken_out_of(habits_.last);
  for (Sample& sample : latest_) sample.values = step.taken_out_of(sample.values);
}

Start Detector::review(const Grid& grid) {
  constexpr std::size_t kMostMisfits = 10;
  constexpr double kBeyondDoubt = 3;
  constexpr double kCoarsestClass = 0.02;
  const Stretch whole = common_stretch();
  Start start{.gain_spread =
                  std::max(gain_spread(grid, whole.window), std::numbers::sqrt2 * drift_)};
  const bool has_gains = start.gain_spread > 0;
  if (!has_gains && !noise_.leaves_bias(grid, whole.window, whole.blind, kBeyondDoubt)) return {};
  if (start.gain_spread > kCoarsestClass) return {.is_biased = true};

  // Without a varying load, the currents' gains cannot be told apart, so they stay in the noise.
  noise_.doubt_currents(1.5 * start.gain_spread);
  Window steady = whole.window.coherent_part();
  if (has_gains) {
    steady.voltages /= std::sqrt(whole.window.samples);
    steady.currents /= std::sqrt(whole.window.samples);
  }
  Stretch stretch = whole;
  for (int pass = 0; pass < 5; ++pass) {
    noise_.learn(grid, stretch.window, stretch.blind);
    // So much more than the model's own sensors had is the model's error.
    constexpr double kFarMore = 3;
    if (drift_ > 0 && noise_.level() > kFarMore * stated_noise_)
      noise_.assume(kFarMore * stated_noise_);
    BusSet found =
        find_suspects(grid, {grid, noise_.deviations(grid, whole.blind), steady}, kMostMisfits);
    if (found == start.misfits) break;
    start.misfits = std::move(found);
    stretch.blind = whole.blind;
    stretch.blind.current(grid.nodes_of(start.misfits)) = true;
  }
  tracks_gains_ = has_gains;
  // The second time, little is left of what the first could not place for the noise it assumed.
  for (int pass = 0; has_gains && pass < 2; ++pass) {
    recalibrate(grid, stretch);
    noise_.learn(grid, stretch.window, stretch.blind);
  }
  retune();
  if (start.misfits.size() < kMostMisfits &&
      !noise_.leaves_bias(grid, stretch.window, stretch.blind, kBeyondDoubt)) {
    return start;
  }
  noise_.learn(grid, stretch.window, whole.blind);
  return {.is_biased = true};
}

void Detector::resign_to(const Grid& grid, const Stretch& stretch) {
  note_sizes(noise_, stretch.window, stretch.blind);
  noise_.learn(grid, stretch.window, stretch.blind);
  learned_from_ = static_cast<std::size_t>(stretch.window.samples);
  forget_grid();
}

void Detector::ignore(const Blind& channels) {
  Blind all = ignored_;
  all |= channels;
  if (all == ignored_) return;
  probations_.push_back({channels});
  ignored_ = std::move(all);
  clocks_.reset();
}

void Detector::forget_grid() {
  latest_.clear();
  retune();
}

}  // namespace gridid::track
