#include "gridid/check.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "gridid/error.hpp"
#include "linalg/tiles.hpp"
#include "recording/block_pipeline.hpp"
#include "screen/screen.hpp"
#include "topology/automatic.hpp"
#include "topology/next_sensors.hpp"
#include "topology/observability.hpp"
#include "topology/sensor_noise.hpp"

namespace gridid::jobs {
namespace {

void count_samples(const Recording& recording, int threads, Check& found) {
  const recording::SampleLayout& layout = recording.source().layout();
  std::map<long long, std::size_t> steps;  // by milliseconds
  double missing = 0;
  const auto take = [&](std::size_t, const recording::SampleBlock& block) {
    found.samples += static_cast<std::size_t>(block.values.rows());
    missing += static_cast<double>(block.values.array().isNaN().count());
    for (const double time : block.times) {
      if (std::isnan(time)) continue;
      if (found.last_time) ++steps[std::llround(1e3 * (time - *found.last_time))];
      if (!found.first_time) found.first_time = time;
      found.last_time = time;
    }
  };
  recording::deal_blocks(recording.source(), 1, threads, take, [](double) {});
  found.missing =
      missing / std::max(1.0, static_cast<double>(found.samples * layout.channels.size()));
  found.nodes = layout.nodes.size();
  found.currents = layout.channels.size() - found.nodes;
  if (steps.empty()) return;
  const auto rarer = [](const auto& a, const auto& b) { return a.second < b.second; };
  const long long usual = std::max_element(steps.begin(), steps.end(), rarer)->first;
  found.step = 1e-3 * static_cast<double>(usual);
  for (const auto& [step, count] : steps) {
    if (2 * std::abs(step - usual) > std::abs(usual)) found.irregular_steps += count;
  }
  if (found.irregular_steps == 0) {
    found.step = (*found.last_time - *found.first_time) / static_cast<double>(found.samples - 1);
  }
}

BranchOutlook outlook_of(const Branch& branch, std::size_t samples) {
  constexpr double kResolved = 0.1;
  BranchOutlook outlook{{branch.from, branch.to}, branch.status, branch.confidence};
  double worst = 0;
  for (const Impedance& entry : branch.impedances) {
    if (entry.phase_i != entry.phase_j) continue;
    if (entry.status == Status::unobservable) return outlook;
    worst = std::max(worst, std::hypot(entry.r_se, entry.x_se) / std::abs(entry.ohms));
  }
  // An impedance below its standard error may be anything down to zero, hence "least".
  outlook.relative_error = worst = std::min(worst, 1.0);
  if (worst > kResolved) {
    outlook.samples_needed =
        std::llround(static_cast<double>(samples) * std::pow(worst / kResolved, 2));
  }
  return outlook;
}

/// What can be said even if no grid fits.
void describe_signals(const recording::CompressedRecording& data, const CheckOptions& options,
                      Check& found) {
  std::vector<recording::BusSignals> buses = recording::group_into_buses(data);
  found.buses = buses.size();
  if (buses.empty()) return;
  const topology::Noise noise =
      topology::separate_noise(buses, recording::find_source(buses, options.source_bus), data)
          .noise;
  if (!noise.is_rounding()) found.noise = noise.of_sensors;
  found.rank = topology::voltage_rank(data, noise.of_sensors);
}

}  // namespace

}  // namespace gridid::jobs

namespace gridid {

Check check(const Recording& recording, const CheckOptions& options) {
  const IdentifyOptions settings{
      .source_bus = options.source_bus, .threads = options.threads, .progress = options.progress};
  settings.validate();
  const linalg::Threads threads(options.threads);
  Check found;
  jobs::count_samples(recording, threads.count(), found);
  const screen::ScreenedRecording screened =
      screen::inspect(recording, threads.count(), options.progress, options.source_bus);
  const auto& [data, findings, excerpt] = screened;
  found.usable_samples = data.samples;
  found.notices = findings.notices;
  found.obstacles = findings.faults;
  jobs::describe_signals(data, options, found);

  Model model;
  if (found.obstacles.empty()) {
    try {
      Identification learned =
          topology::identify_automatically(screened, settings, threads.count());
      found.next_sensors = topology::next_sensors(learned);
      model = std::move(learned.model);
      found.noise = learned.summary.noise;
      found.notices.insert(found.notices.end(), learned.summary.notices.begin(),
                           learned.summary.notices.end());
    } catch (const UnidentifiableError& error) {
      found.obstacles.emplace_back(error.what());
    }
  }
  if (model.sensors.empty()) {
    for (const screen::ChannelFindings& channel : findings.channels)
      model.sensors.push_back({channel.node, channel.quantity});
  }
  screen::add_findings(findings, model);
  for (const Sensor& sensor : model.sensors) {
    if (sensor.missing > 0 || sensor.spikes > 0 || !sensor.problem.empty())
      found.suspect_sensors.push_back(sensor);
  }
  for (const Branch& branch : model.branches)
    found.branches.push_back(jobs::outlook_of(branch, data.samples));
  return found;
}

}  // namespace gridid
