#include "simulate/run_files.hpp"

#include <fmt/core.h>

#include "base/timestamp.hpp"
#include "io/results/result_folder.hpp"

namespace gridid::simulation {
namespace {

std::string truth_folder(std::size_t stage) {
  return stage == 0 ? "truth" : fmt::format("truth-{}", stage);
}

/// The name alone, so that the files do not depend on where the run was made.
io::Json name_of(const std::optional<std::filesystem::path>& path) {
  return path ? io::Json(path->filename().string()) : io::Json();
}

io::Json homes_setting(const SimulateOptions& options) {
  if (options.placement == Placement::table) return name_of(options.homes_table);
  return options.placement == Placement::paper ? "paper" : "loads";
}

}  // namespace

void add_truths(SimulationFolder& folder, const std::vector<Stage>& stages,
                const SimulateOptions& options) {
  io::Json changes = io::Json::array();
  for (std::size_t k = 0; k < stages.size(); ++k) {
    const Stage& stage = stages[k];
    for (const io::ResultFile& file : io::result_files_of(stage.truth, {})) {
      folder.add(truth_folder(k) + '/' + file.name, file.content);
    }
    if (k == 0) continue;
    io::Json events = io::Json::array();
    for (const AppliedEvent& applied : stage.events) {
      events.push_back({{"action", name_of(applied.event.action)}, {"elements", applied.elements}});
    }
    const double time = options.start + static_cast<double>(stage.first_sample) * options.step;
    changes.push_back({{"sample", stage.first_sample},
                       {"time", base::format_timestamp(time)},
                       {"before", truth_folder(k - 1)},
                       {"after", truth_folder(k)},
                       {"events", events}});
  }
  folder.add("events.json", changes.dump(2, ' ', false, io::Json::error_handler_t::replace) + '\n');
}

io::Json describe_run(const std::filesystem::path& feeder, const SimulateOptions& options,
                      const recording::SampleLayout& layout, const Eigen::VectorXcd& gains) {
  const SensorErrors& sensors = options.sensors;
  const auto& range = options.homes_per_node;
  io::Json run;
  run["settings"] = {
      {"feeder", name_of(feeder)},
      {"samples", options.samples},
      {"step", options.step},
      {"start", base::format_timestamp(options.start)},
      {"seed", options.seed},
      {"homes", homes_setting(options)},
      {"homes_per_node", range ? io::Json{range->least, range->most} : io::Json()},
      {"profiles", name_of(options.profiles)},
      {"profile_step", options.profile_step ? io::Json(*options.profile_step) : io::Json()},
      {"wander", options.wander},
      {"scenario", name_of(options.scenario)},
      {"noise", sensors.noise},
      {"noise_volts", sensors.noise_volts},
      {"noise_amps", sensors.noise_amps},
      {"accuracy_class", sensors.accuracy_class},
      {"gaps", sensors.gaps},
      {"gap_length", sensors.gap_length},
      {"reference", options.reference == Reference::neutral ? "neutral" : "ground"},
      {"drift", sensors.drift},
      {"jitter", sensors.jitter},
      {"controls", options.controls},
      {"solar", options.solar},
      {"unmetered", options.unmetered},
      {"sensor_buses", options.sensor_buses},
      {"meter_interval", options.meter_interval ? io::Json(*options.meter_interval) : io::Json()}};
  io::Json& listed = run["gains"] = io::Json::object();
  for (Eigen::Index k = 0; k < gains.size() && sensors.accuracy_class > 0; ++k) {
    listed[layout.channels[k].label] = {gains[k].real(), gains[k].imag()};
  }
  return run;
}

}  // namespace gridid::simulation
