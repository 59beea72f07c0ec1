#include "simulate/run_files.hpp"

#include <fmt/core.h>

#include "formats/result_folder.hpp"
#include "formats/timestamp.hpp"

namespace gridid {
namespace {

std::string truth_folder(std::size_t stage) {
  return stage == 0 ? "truth" : fmt::format("truth-{}", stage);
}

/// The name alone, so that the files do not depend on where the run was made.
Json name_of(const std::optional<std::filesystem::path>& path) {
  return path ? Json(path->filename().string()) : Json();
}

Json homes_setting(const SimulateOptions& options) {
  if (options.placement == Placement::table) return name_of(options.homes_table);
  return options.placement == Placement::paper ? "paper" : "loads";
}

}  // namespace

void add_truths(SimulationFolder& folder, const std::vector<Stage>& stages,
                const SimulateOptions& options) {
  Json changes = Json::array();
  for (std::size_t k = 0; k < stages.size(); ++k) {
    const Stage& stage = stages[k];
    for (const ResultFile& file : result_files_of(stage.network.model, {})) {
      folder.add(truth_folder(k) + '/' + file.name, file.content);
    }
    if (k == 0) continue;
    Json events = Json::array();
    for (const AppliedEvent& applied : stage.events) {
      events.push_back({{"action", name_of(applied.event.action)}, {"elements", applied.elements}});
    }
    const double time = options.start + static_cast<double>(stage.first_sample) * options.step;
    changes.push_back({{"sample", stage.first_sample},
                       {"time", format_timestamp(time)},
                       {"before", truth_folder(k - 1)},
                       {"after", truth_folder(k)},
                       {"events", events}});
  }
  folder.add("events.json", changes.dump(2, ' ', false, Json::error_handler_t::replace) + '\n');
}

Json describe_run(const std::filesystem::path& feeder, const SimulateOptions& options,
                  const SampleLayout& layout, const Eigen::VectorXcd& gains) {
  const SensorErrors& sensors = options.sensors;
  const auto& range = options.homes_per_node;
  Json run;
  run["settings"] = {{"feeder", name_of(feeder)},
                     {"samples", options.samples},
                     {"step", options.step},
                     {"start", format_timestamp(options.start)},
                     {"seed", options.seed},
                     {"homes", homes_setting(options)},
                     {"homes_per_node", range ? Json{range->least, range->most} : Json()},
                     {"profiles", name_of(options.profiles)},
                     {"profile_step", options.profile_step ? Json(*options.profile_step) : Json()},
                     {"wander", options.wander},
                     {"scenario", name_of(options.scenario)},
                     {"noise", sensors.noise},
                     {"noise_volts", sensors.noise_volts},
                     {"noise_amps", sensors.noise_amps},
                     {"accuracy_class", sensors.accuracy_class},
                     {"gaps", sensors.gaps},
                     {"gap_length", sensors.gap_length}};
  Json& listed = run["gains"] = Json::object();
  for (Eigen::Index k = 0; k < gains.size() && sensors.accuracy_class > 0; ++k) {
    listed[layout.channels[k].label] = {gains[k].real(), gains[k].imag()};
  }
  return run;
}

}  // namespace gridid
