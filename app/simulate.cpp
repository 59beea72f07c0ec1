#include "gridid/simulate.hpp"

#include <fmt/core.h>

#include <atomic>
#include <charconv>
#include <cmath>
#include <csignal>
#include <iostream>
#include <numbers>
#include <sstream>
#include <tuple>

#include "commands.hpp"
#include "deferred_signals.hpp"
#include "gridid/time.hpp"
#include "progress_bar.hpp"

namespace gridid::app {
namespace {

using Text = std::optional<std::string>;
using Number = std::optional<double>;

struct SimulateArguments {
  std::string feeder;
  std::string out;
  std::string format = "csv";
  std::string homes = "loads";
  std::string reference = "ground";
  std::optional<std::uint64_t> samples, seed;
  Text duration, step, start, homes_per_node, profiles, profile_step, scenario;
  Number wander, noise, noise_volts, noise_amps, accuracy_class, gaps, gap_length;
  Number drift, jitter, solar, unmetered;
  Text sensors, meters;
  bool controls = false;
};

double seconds_in(const char* option, const std::string& text) {
  const auto seconds = parse_duration(text);
  if (!seconds || *seconds < 1e-4 || *seconds > 1e8) {
    throw UsageError(fmt::format(
        "{}: '{}' is no duration from 0.1ms to 1000d, such as 20ms, 1s, 15min, 2h or 7d", option,
        text));
  }
  return *seconds;
}

HomesPerNode range_in(const std::string& text) {
  HomesPerNode range;
  const char* const end = text.data() + text.size();
  auto read = std::from_chars(text.data(), end, range.least);
  range.most = range.least;
  if (read.ptr != end && *read.ptr == '-') read = std::from_chars(read.ptr + 1, end, range.most);
  if (read.ec != std::errc() || read.ptr != end || range.least < 0 || range.least > range.most ||
      range.most < 1) {
    throw UsageError("--homes-per-node: '" + text + "' is no number or range, such as 8 or 5-15");
  }
  return range;
}

void set_times(const SimulateArguments& given, SimulateOptions& options) {
  if (given.samples && given.duration) throw UsageError("Give --samples or --duration, not both");
  if (given.step) options.step = seconds_in("--step", *given.step);
  const double duration = seconds_in("--duration", given.duration.value_or("1d"));
  options.samples = given.samples.value_or(std::ceil(duration / options.step - 1e-6));
  if (!given.start) return;
  const auto start = parse_timestamp(*given.start);
  if (!start) {
    throw UsageError("--start: '" + *given.start + "' is no time, such as 2026-01-01T00:00:00Z");
  }
  options.start = *start;
}

void set_homes(const SimulateArguments& given, SimulateOptions& options) {
  if (given.homes == "paper") {
    options.placement = Placement::paper;
  } else if (given.homes != "loads") {
    if (given.homes_per_node)
      throw UsageError("--homes-per-node does not go with a table of homes");
    options.placement = Placement::table;
    options.homes_table = given.homes;
  }
  if (given.homes_per_node) options.homes_per_node = range_in(*given.homes_per_node);
  if (given.profile_step && !given.profiles) throw UsageError("--profile-step needs --profiles");
  if (given.profile_step) options.profile_step = seconds_in("--profile-step", *given.profile_step);
  options.profiles = given.profiles;
}

SimulateOptions options_of(const SimulateArguments& given) {
  SimulateOptions options;
  set_times(given, options);
  set_homes(given, options);
  options.seed = given.seed.value_or(options.seed);
  options.wander = given.wander.value_or(options.wander);
  options.scenario = given.scenario;
  options.sensors = {.noise = given.noise.value_or(0),
                     .noise_volts = given.noise_volts.value_or(0),
                     .noise_amps = given.noise_amps.value_or(0),
                     .accuracy_class = given.accuracy_class.value_or(0),
                     .gaps = given.gaps.value_or(0),
                     .gap_length = given.gap_length.value_or(options.sensors.gap_length),
                     .drift = given.drift.value_or(0),
                     .jitter = given.jitter.value_or(0) * std::numbers::pi / 180};
  options.controls = given.controls;
  options.solar = given.solar.value_or(0);
  options.unmetered = given.unmetered.value_or(0);
  if (given.meters) options.meter_interval = seconds_in("--meters", *given.meters);
  std::istringstream buses(given.sensors.value_or(""));
  for (std::string bus; std::getline(buses, bus, ',');) options.sensor_buses.push_back(bus);
  if (given.reference == "neutral") options.reference = Reference::neutral;
  if (given.format == "npz") options.format = RecordingFormat::npz;
  if (given.format == "csv.gz") options.format = RecordingFormat::csv_gz;
  return options;
}

std::atomic<int> received{0};
struct Stopped {};

/// As under nohup.
bool is_ignored(int signal) {
  struct sigaction handling {};
  return sigaction(signal, nullptr, &handling) == 0 && handling.sa_handler == SIG_IGN;
}

/// A signal stops the run at its next sample, so that the half-written recording is removed.
SimulateSummary simulate_until_stopped(const SimulateArguments& arguments) {
  SimulateOptions options = options_of(arguments);
  std::vector signals{SIGINT, SIGTERM, SIGHUP};
  std::erase_if(signals, is_ignored);
  try {
    const DeferredSignals restores_handlers;
    for (const int signal : signals) {
      std::ignore = std::signal(signal, [](int number) { received = number; });
    }
    ProgressBar bar;
    options.progress = [&bar](std::string_view stage, double done) {
      if (received != 0) throw Stopped();
      bar.show(stage, done);
    };
    return simulate(arguments.feeder, arguments.out, options);
  } catch (const Stopped&) {
    std::ignore = std::raise(received);
    throw std::runtime_error("the simulation was stopped, and nothing is written");
  }
}

void run_simulate(const SimulateArguments& arguments) {
  const SimulateSummary summary = simulate_until_stopped(arguments);
  std::cout << summary.brief() << "\nWritten to " << arguments.out << ": "
            << summary.recording.filename().string()
            << (summary.event_samples.empty() ? ", truth/" : ", truth/, truth-*/")
            << (arguments.controls ? ", operations.csv" : "")
            << ", events.json, homes.csv, simulation.json\n";
}

void add_sensors(Command& command, SimulateArguments& arguments) {
  command.option("--reference", arguments.reference, "NAME", "Of the voltages (default: ground)")
      .one_of({"ground", "neutral"});
  command.option("--noise", arguments.noise, "SHARE", "White noise relative to each phasor")
      .within(0, 1);
  command.option("--noise-volts", arguments.noise_volts, "VOLTS", "White noise on every voltage")
      .within(0, 1e6);
  command.option("--noise-amps", arguments.noise_amps, "AMPS", "White noise on every current")
      .within(0, 1e6);
  command
      .option("--accuracy-class", arguments.accuracy_class, "PERCENT",
              "Errors of the instrument transformers, such as 0.5")
      .within(0, 10);
  command.option("--gaps", arguments.gaps, "SHARE", "Share of its samples that each device misses")
      .within(0, 0.5);
  command.option("--gap-length", arguments.gap_length, "N", "Mean samples in a gap (default: 10)")
      .within(1, 1e9);
  command.option("--drift", arguments.drift, "SHARE", "Slow error of each channel's gain")
      .within(0, 0.1);
  command.option("--jitter", arguments.jitter, "DEGREES", "White error of each device's clock")
      .within(0, 50);
  command.option("--sensors", arguments.sensors, "BUS,...",
                 "The buses that have one (default: all)");
  command.option("--meters", arguments.meters, "TIME",
                 "Write smart meters with this interval, such as 15min");
}

}  // namespace

void add_simulate(CommandLine& program) {
  Command command = program.add("simulate", "Record an OpenDSS feeder under household demand");
  SimulateArguments& arguments = command.runs(run_simulate);
  command.option("FEEDER", arguments.feeder, "FILE", "The master .dss file").required();
  command.option("-o,--out", arguments.out, "DIR", "The folder for the recording and the truth")
      .required();
  command.option("--format", arguments.format, "NAME", "Of the recording (default: csv)")
      .one_of({"csv", "csv.gz", "npz"});
  command.option("--duration", arguments.duration, "TIME", "Length of the run (default: 1d)");
  command.option("--samples", arguments.samples, "N", "Length of the run in samples")
      .within(1, 1e12);
  command.option("--step", arguments.step, "TIME", "Between samples (default: 1min)");
  command.option("--start", arguments.start, "DATE",
                 "First sample (default: 2026-01-01T00:00:00Z)");
  command.option("--seed", arguments.seed, "N", "Of all that is random (default: 0)")
      .within(0, 1e19);
  command.option("--homes", arguments.homes, "WHERE", "loads (the default), paper, or a CSV table");
  command.option("--homes-per-node", arguments.homes_per_node, "N-M",
                 "A random number of homes (default: by the load's rating, or 5-15 for paper)");
  command.option("--profiles", arguments.profiles, "FILE",
                 "Demand of homes, CSV or .npz (default: a Markov model)");
  command.option("--profile-step", arguments.profile_step, "TIME",
                 "Between a profile's points (default: the file's, or 1min)");
  command.option("--wander", arguments.wander, "PU", "Deviation of the supply (default: 0.005)")
      .within(0, 0.1);
  command.option("--scenario", arguments.scenario, "FILE", "Timed events, in TOML");
  command.flag("--controls", arguments.controls,
               "Leave the regulators' and capacitors' controls on");
  command.option("--solar", arguments.solar, "SHARE", "Of the homes, those with solar panels")
      .within(0, 1);
  command
      .option("--unmetered", arguments.unmetered, "SHARE",
              "Of the loaded nodes, those with a home that no sensor sees")
      .within(0, 1);
  add_sensors(command, arguments);
  command.examples({"gridid simulate examples/feeder.dss -o run",
                    "gridid simulate examples/feeder.dss -o run --scenario examples/switching.toml",
                    "gridid simulate ieee123.dss -o run --homes paper --step 1s --format npz"});
}

}  // namespace gridid::app
