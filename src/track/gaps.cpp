#include "track/gaps.hpp"

#include <cmath>
#include <map>
#include <tuple>
#include <utility>

namespace gridid::track {
namespace {

/// Shorter gaps are too common to report.
constexpr int kShortestReported = 3;

bool is_finite(std::complex<double> value) {
  return std::isfinite(value.real()) && std::isfinite(value.imag());
}

}  // namespace

double GapWatch::Channel::chance_of_streak() const {
  return std::pow((repeats + 1) / (readings + 2), streak);
}

bool GapWatch::Channel::take(std::complex<double> reading) {
  if (!is_finite(reading)) return false;
  // A dead node reads zero for good, and a coarse sensor repeats itself now and then.
  streak = reading == last && reading != 0.0 ? streak + 1 : 0;
  if (streak > 0 && ((repeats == 0 && readings >= 8) || chance_of_streak() < 1e-3)) return false;
  last = reading;
  ++readings;
  if (streak > 0) ++repeats;
  return true;
}

GapWatch::GapWatch(std::vector<Node> nodes)
    : nodes_(std::move(nodes)), channels_(2 * nodes_.size()) {}

Sample GapWatch::read(std::size_t number, double time, const Eigen::VectorXcd& voltages,
                      const Eigen::VectorXcd& currents, const EventHandler& report) {
  const Eigen::Index size = voltages.size();
  Sample sample{number, time, {Matrix(size, 1), Matrix(size, 1), 1}, Blind(size)};
  std::map<std::tuple<std::size_t, EventState, SensorProblem>, Event> news;
  const auto tell = [&](Eigen::Index k, std::size_t since, double at, EventState state,
                        SensorProblem problem) {
    const Event blank{.state = state, .sample = since, .time = at, .problem = problem};
    news.emplace(std::tuple(since, state, problem), blank)
        .first->second.channels.push_back(nodes_[k / 2].name() + (k % 2 == 0 ? ".v" : ".i"));
  };
  for (Eigen::Index k = 0; k < 2 * size; ++k) {
    const bool is_voltage = k % 2 == 0;
    const std::complex<double> reading = (is_voltage ? voltages : currents)(k / 2);
    Channel& channel = channels_[k];
    const bool is_usable = channel.take(reading);
    (is_voltage ? sample.values.voltages : sample.values.currents)(k / 2) = channel.last;
    if (is_usable) {
      channel.gap = 0;
      if (std::exchange(channel.is_reported, false)) {
        tell(k, number, time, EventState::restored, {});
      }
      continue;
    }
    (is_voltage ? sample.missing.voltage : sample.missing.current)(k / 2) = true;
    if (channel.is_reported) continue;
    if (channel.gap++ == 0) std::tie(channel.gap_start, channel.gap_time) = std::pair(number, time);
    const bool is_frozen = is_finite(reading);
    if (channel.gap < kShortestReported || (is_frozen && channel.chance_of_streak() > 1e-9)) {
      continue;
    }
    channel.is_reported = true;
    tell(k, channel.gap_start, channel.gap_time, EventState::sensor,
         is_frozen ? SensorProblem::frozen : SensorProblem::missing);
  }
  for (const auto& [key, event] : news) report(event);
  return sample;
}

}  // namespace gridid::track
