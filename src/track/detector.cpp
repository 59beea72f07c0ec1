#include "track/detector.hpp"

#include <cmath>
#include <utility>

namespace gridid {
namespace {

constexpr std::size_t kSamplesKept = 128;
constexpr std::size_t kLearningPeriod = 1024;
constexpr std::size_t kRetrialPeriod = 8;
/// Noise alone passes this once in a billion samples.
constexpr double kAlarmSigmas = 6;

void note_sizes(SensorNoise& noise, const Window& window) {
  noise.see(window.voltages.cwiseAbs2().rowwise().maxCoeff().cwiseSqrt(),
            window.currents.cwiseAbs2().rowwise().maxCoeff().cwiseSqrt());
}

}  // namespace

Stretch::Stretch(const std::deque<Sample>& samples, std::size_t first, Blind also_blind)
    : blind(std::move(also_blind)) {
  const auto count = static_cast<Eigen::Index>(samples.size() - first);
  window = {Matrix(blind.voltage.size(), count), Matrix(blind.voltage.size(), count),
            static_cast<double>(count)};
  for (Eigen::Index t = 0; t < count; ++t) {
    const Sample& sample = samples[first + t];
    window.voltages.col(t) = sample.values.voltages;
    window.currents.col(t) = sample.values.currents;
    blind |= sample.missing;
  }
}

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

bool Detector::is_within_noise(const Grid& grid, const Sample& sample, const Blind& blind) {
  if (!whitener_ || !(blind == whitened_for_)) {
    whitener_.emplace(grid, noise_.deviations(grid, blind));
    whitened_for_ = blind;
  }
  misfit_ = whitener_->errors(sample.values).squaredNorm();
  // Noise that was learned from few samples may be far too low.
  const auto known = static_cast<double>(learned_from_);
  const double allowance = 1.15 + 4 / known + 30 / (known * known);
  return misfit_ < allowance * noise_bound(static_cast<double>(blind.voltage.size()), kAlarmSigmas);
}

bool Detector::fits(const Grid& grid, const Sample& sample) {
  if (learned_from_ == 0) return true;
  Blind blind = sample.missing;
  blind |= distrusted_;
  if (is_within_noise(grid, sample, blind)) return true;
  // The noise may have grown with the load.
  note_sizes(noise_, sample.values);
  whitener_.reset();
  return is_within_noise(grid, sample, blind);
}

void Detector::learn_from(const Grid& grid, const Sample& sample) {
  note_sizes(noise_, sample.values);
  if (learned_from_ > 0) whiteness_.add(misfit_);
  if (distrusted_.current.any() && sample.number % kRetrialPeriod == 0 &&
      is_within_noise(grid, sample, sample.missing)) {
    distrusted_.current.setZero();
    forget_grid();
  }
  latest_.push_back(sample);
  if (latest_.size() > kSamplesKept) latest_.pop_front();
  ++since_learning_;
  if (latest_.size() < 2 * learned_from_ &&
      (since_learning_ < kLearningPeriod || latest_.size() < kSamplesKept)) {
    return;
  }
  const Stretch stretch(latest_, 0, distrusted_);
  noise_.learn(grid, stretch.window, stretch.blind);
  learned_from_ = latest_.size();
  since_learning_ = 0;
  whitener_.reset();
}

void Detector::resign_to(const Grid& grid, const Stretch& stretch) {
  note_sizes(noise_, stretch.window);
  noise_.learn(grid, stretch.window, stretch.blind);
  learned_from_ = static_cast<std::size_t>(stretch.window.samples);
  forget_grid();
}

void Detector::distrust(const NodeList& nodes) { distrusted_.current(nodes) = true; }

void Detector::forget_grid() {
  latest_.clear();
  whitener_.reset();
}

bool Detector::sees_bias(const Grid& grid) const {
  if (latest_.empty()) return false;
  const Stretch stretch(latest_, 0, distrusted_);
  constexpr double kBeyondDoubt = 3;
  return noise_.leaves_bias(grid, stretch.window, stretch.blind, kBeyondDoubt);
}

}  // namespace gridid
