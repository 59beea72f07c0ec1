#include "simulate/sensors.hpp"

#include <cmath>
#include <map>
#include <numbers>

#include "base/constants.hpp"

namespace gridid::simulation {

Sensors::Sensors(const recording::SampleLayout& layout, const SimulateOptions& options)
    : errors_(options.sensors),
      gains_(layout.channels.size()),
      noise_random_(random_for(RandomUse::noise, options.seed)),
      gap_random_(random_for(RandomUse::gaps, options.seed)),
      drift_random_(random_for(RandomUse::drift, options.seed)),
      drift_memory_(std::exp(-options.step / (3 * 3600))) {
  const SensorErrors& errors = options.sensors;
  constexpr double kMinuteOfArc = std::numbers::pi / 180 / 60;
  Random random = random_for(RandomUse::gains, options.seed);
  std::uniform_real_distribution<> within_class(-errors.accuracy_class, errors.accuracy_class);
  std::map<std::string, std::size_t> devices;
  for (const recording::Channel& channel : layout.channels) {
    const bool voltage = channel.quantity == Quantity::voltage;
    // Class 0.5 allows 0.5%, and 20 minutes for a voltage or 30 for a current.
    const double ratio = 1 + within_class(random) / 100;
    const double angle = within_class(random) * (voltage ? 40 : 60) * kMinuteOfArc;
    gains_[std::ssize(device_)] = std::polar(ratio, angle);
    absolute_noise_.push_back(voltage ? errors.noise_volts : errors.noise_amps);
    device_.push_back(
        devices.emplace(layout.nodes[channel.node].bus, devices.size()).first->second);
  }
  for (std::size_t k = 0; k < devices.size(); ++k) {
    silent_.push_back(std::bernoulli_distribution(errors.gaps)(gap_random_));
  }
}

void Sensors::move_gaps() {
  // A chain of two states, whose stationary share of silence is `gaps`.
  const double ends = 1 / errors_.gap_length;
  const double starts = ends * errors_.gaps / (1 - errors_.gaps);
  for (auto&& silent : silent_) {
    if (std::bernoulli_distribution(silent ? ends : starts)(gap_random_)) silent = !silent;
  }
}

void Sensors::add_slow_errors(Eigen::RowVectorXcd& phasors) {
  std::normal_distribution<> normal;
  const double memory = drifts_.size() == 0 ? 0 : drift_memory_;
  if (drifts_.size() == 0) drifts_.setZero(phasors.size());
  std::vector<double> turns(silent_.size());
  for (double& turn : turns) turn = errors_.jitter * normal(drift_random_);
  for (Eigen::Index k = 0; k < phasors.size(); ++k) {
    drifts_(k) =
        memory * drifts_(k) +
        std::sqrt(1 - memory * memory) * std::complex{normal(drift_random_), normal(drift_random_)};
    phasors[k] *= (1.0 + errors_.drift * drifts_(k)) * std::polar(1.0, turns[device_[k]]);
  }
}

void Sensors::measure(Eigen::RowVectorXcd& phasors) {
  if (errors_.drift > 0 || errors_.jitter > 0) add_slow_errors(phasors);
  for (Eigen::Index k = 0; k < phasors.size(); ++k) {
    std::complex<double>& phasor = phasors[k];
    phasor *= gains_[k];
    if (absolute_noise_[k] > 0 || errors_.noise > 0) {
      const double deviation = std::hypot(absolute_noise_[k], errors_.noise * std::abs(phasor));
      phasor += deviation * std::complex{normal_(noise_random_), normal_(noise_random_)};
    }
    if (silent_[device_[k]]) phasor = {base::kNan, base::kNan};
  }
  if (errors_.gaps > 0) move_gaps();
}

}  // namespace gridid::simulation
