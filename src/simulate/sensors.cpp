#include "simulate/sensors.hpp"

#include <cmath>
#include <map>
#include <numbers>

#include "base/constants.hpp"

namespace gridid::simulation {

Sensors::Sensors(const recording::SampleLayout& layout, const SensorErrors& errors,
                 std::uint64_t seed)
    : errors_(errors),
      gains_(layout.channels.size()),
      noise_random_(random_for(RandomUse::noise, seed)),
      gap_random_(random_for(RandomUse::gaps, seed)) {
  constexpr double kMinuteOfArc = std::numbers::pi / 180 / 60;
  Random random = random_for(RandomUse::gains, seed);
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

void Sensors::measure(Eigen::RowVectorXcd& phasors) {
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
