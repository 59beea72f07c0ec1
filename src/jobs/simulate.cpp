#include "gridid/simulate.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <system_error>

#include "base/timestamp.hpp"
#include "io/meters/meter_writer.hpp"
#include "io/recordings/recording_writer.hpp"
#include "io/results/operation_table.hpp"
#include "io/results/result_folder.hpp"
#include "simulate/controls.hpp"
#include "simulate/demand.hpp"
#include "simulate/events.hpp"
#include "simulate/extras.hpp"
#include "simulate/power_flow.hpp"
#include "simulate/run_files.hpp"
#include "simulate/sensors.hpp"
#include "simulate/timeline.hpp"
#include "simulate/view.hpp"

namespace gridid::jobs {
namespace {

namespace fs = std::filesystem;

void validate(const SimulateOptions& options) {
  const auto within = [](const char* name, double value, double least, double most) {
    if (!(value >= least && value <= most)) {
      throw InputError(fmt::format("simulate: {} is {}. Give a value from {:g} to {:g}", name,
                                   value, least, most));
    }
  };
  constexpr double kYear10000 = 253402300800;
  within("samples", static_cast<double>(options.samples), 1, 1e12);
  within("step", options.step, 1e-4, 1e8);
  within("the start in seconds since 1970", options.start, 0, kYear10000);
  within("the end in seconds since 1970",
         options.start + static_cast<double>(options.samples) * options.step, 0, kYear10000);
  within("profile_step", options.profile_step.value_or(1), 1e-4, 1e8);
  within("wander", options.wander, 0, 0.1);
  within("noise", options.sensors.noise, 0, 1);
  within("noise_volts", options.sensors.noise_volts, 0, 1e6);
  within("noise_amps", options.sensors.noise_amps, 0, 1e6);
  within("accuracy_class", options.sensors.accuracy_class, 0, 10);
  within("gaps", options.sensors.gaps, 0, 0.5);
  within("gap_length", options.sensors.gap_length, 1, 1e9);
  within("drift", options.sensors.drift, 0, 0.1);
  within("jitter", options.sensors.jitter, 0, 1);
  within("solar", options.solar, 0, 1);
  within("unmetered", options.unmetered, 0, 1);
  if (options.meter_interval) {
    const double steps = *options.meter_interval / options.step;
    within("the meters' interval in steps", steps, 1,
           std::min(static_cast<double>(options.samples), 1e9));
    if (std::abs(steps - std::round(steps)) > 1e-6 || options.format == RecordingFormat::npz)
      throw InputError(
          "simulate: meters are written as CSV, and their interval must be a whole number of "
          "steps");
  }
  if (const auto& range = options.homes_per_node) {
    within("the most homes per node", range->most, 1, simulation::kMostHomes);
    within("the least homes per node", range->least, 0, range->most);
  }
}

std::string recording_name(const SimulateOptions& options) {
  if (options.format == RecordingFormat::npz) return "phasors.npz";
  return fmt::format("{}.csv{}", options.meter_interval ? "meters" : "phasors",
                     options.format == RecordingFormat::csv ? "" : ".gz");
}

std::unique_ptr<io::RecordingWriter> open_writer(const fs::path& path,
                                                 const recording::SampleLayout& layout,
                                                 const std::string& source,
                                                 const SimulateOptions& options) {
  if (options.meter_interval)
    return io::open_meter_writer(
        path, layout, source, static_cast<int>(std::lround(*options.meter_interval / options.step)),
        options.step);
  return options.format == RecordingFormat::npz ? io::open_npz_writer(path, layout)
                                                : io::open_csv_writer(path, layout);
}

struct Households {
  std::vector<simulation::Site> sites;
  std::string table;
  double home_kw = 0;  ///< mean
  std::unique_ptr<simulation::Demand> demand;
};

Households settle(const simulation::Timeline& timeline, const SimulateOptions& options) {
  simulation::DemandProfiles profiles;
  if (options.profiles)
    profiles = simulation::read_demand_profiles(*options.profiles, options.profile_step);
  Households households;
  households.home_kw =
      options.profiles ? profiles.kva.real().cwiseAbs().mean() : simulation::markov_mean_kw();
  households.sites = simulation::place_homes(*timeline.engine, timeline.plan, options,
                                             households.home_kw, profiles.names);
  households.table =
      simulation::format_homes_table(simulation::table_of(households.sites, timeline.plan));
  const simulation::Random random =
      simulation::random_for(simulation::RandomUse::demand, options.seed);
  households.demand =
      options.profiles ? simulation::profile_demand(households.sites, std::move(profiles), random)
                       : simulation::markov_demand(households.sites, random);
  return households;
}

/// Returns how many samples had a home at too low a voltage to draw its demand.
std::size_t record(simulation::Timeline& timeline, Households& households,
                   std::optional<simulation::Controls>& controls, simulation::PowerFlow& flow,
                   const simulation::View& view, simulation::Sensors& sensors,
                   io::RecordingWriter& writer, const SimulateOptions& options) {
  std::size_t sagged = 0;
  bool is_supplied = false;
  auto stage = timeline.stages.begin();
  simulation::Extras extras(households.sites, options);
  Eigen::RowVectorXcd phasors;
  for (std::size_t sample = 0; sample < options.samples; ++sample) {
    const double seconds = static_cast<double>(sample) * options.step;
    if (options.progress) {
      options.progress("solving",
                       static_cast<double>(sample) / static_cast<double>(options.samples));
    }
    try {
      if (stage != timeline.stages.end() && stage->first_sample == sample) {
        for (const simulation::AppliedEvent& applied : stage->events) {
          if (sample > 0) simulation::apply_event(*timeline.engine, applied.event);
        }
        if (controls && sample > 0) timeline.read_anew(*stage);
        flow.restart(stage->network, households.home_kw);
        ++stage;
      }
      if (!flow.solve(extras.added_to(households.demand->at(seconds), seconds), phasors)) {
        throw io::EngineError("it does not converge");
      }
      if (controls && controls->look(sample, options.start + seconds)) {
        timeline.read_anew(*std::prev(stage));
        flow.read_again(std::prev(stage)->network, phasors);
      }
    } catch (const io::EngineError& error) {
      throw InputError(fmt::format(
          "{}: the power flow fails at time step {} ({}): {}. Connect fewer homes, or check the "
          "profiles' units (kW) and the events",
          timeline.engine->name(), sample, base::format_timestamp(options.start + seconds),
          error.what()));
    }
    if (flow.sagged()) ++sagged;
    is_supplied = is_supplied || flow.supplies_homes();
    extras.hide(phasors, flow.layout());
    Eigen::RowVectorXcd readings = view.of(phasors);
    sensors.measure(readings);
    writer.write(options.start + seconds, readings);
  }
  if (!is_supplied) {
    throw InputError(fmt::format(
        "{}: no home has a voltage at any time, so the recording would hold only zeros. Check that "
        "the source has a voltage, and that closed lines join it to the loads",
        timeline.engine->name()));
  }
  writer.finish();
  return sagged;
}

SimulateSummary run(const fs::path& feeder, const fs::path& target,
                    const SimulateOptions& options) {
  simulation::Timeline timeline = simulation::plan_timeline(feeder, options);
  Households households = settle(timeline, options);
  const io::Network& first = timeline.stages.front().network;
  simulation::PowerFlow flow(*timeline.engine, timeline.plan, first, households.sites, options);
  const simulation::View view(flow.layout(), timeline.neutrals, options.sensor_buses);
  simulation::Sensors sensors(view.layout(), options);
  std::optional<simulation::Controls> controls;
  if (options.controls) controls.emplace(*timeline.engine);

  simulation::SimulationFolder folder(target);
  folder.add("homes.csv", households.table);
  const std::string name = recording_name(options);
  const auto writer =
      open_writer(folder.reserve(name), view.layout(), first.model.source_bus, options);
  const std::size_t sagged =
      record(timeline, households, controls, flow, view, sensors, *writer, options);
  simulation::add_truths(folder, timeline.stages, options);
  if (controls) folder.add("operations.csv", io::format_operation_table(controls->operations()));
  folder.commit(simulation::describe_run(feeder, options, view.layout(), sensors.gains()));

  SimulateSummary summary;
  summary.samples = options.samples;
  summary.nodes = view.layout().nodes.size();
  summary.recording = target / name;
  summary.operations = controls ? controls->operations().size() : 0;
  for (const simulation::Site& site : households.sites) summary.homes += site.homes;
  for (const simulation::Stage& stage : timeline.stages) {
    if (stage.first_sample > 0) summary.event_samples.push_back(stage.first_sample);
  }
  if (const auto dead = std::ranges::count(first.live, false); dead > 0) {
    summary.notices.push_back(
        fmt::format("{} nodes are cut off from the source at the start, and read 0 V", dead));
  }
  if (sagged > 0) {
    summary.notices.push_back(fmt::format(
        "in {} samples some homes were below {} per unit, and drew less than their demand", sagged,
        simulation::PowerFlow::kLeastVoltage));
  }
  return summary;
}

}  // namespace

}  // namespace gridid::jobs

namespace gridid {

std::string SimulateSummary::brief() const {
  std::string text = fmt::format("{} samples of {} nodes, with {} homes", samples, nodes, homes);
  if (!event_samples.empty()) {
    text += fmt::format("\nEvents at sample {}", fmt::join(event_samples, ", "));
  }
  if (operations > 0) text += fmt::format("\nThe controls operated {} times", operations);
  for (const std::string& notice : notices) text += "\nNotice: " + notice;
  return text;
}

SimulateSummary simulate(const std::filesystem::path& feeder, const std::filesystem::path& folder,
                         const SimulateOptions& options) {
  jobs::validate(options);
  try {
    return jobs::run(feeder, folder, options);
  } catch (const io::EngineError& error) {
    throw InputError(
        fmt::format("{}: OpenDSS says: {}. Correct the circuit", feeder.string(), error.what()));
  } catch (const std::system_error& error) {
    io::refuse_output(folder, error.code().message());
  }
}

}  // namespace gridid
