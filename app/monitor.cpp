#include "gridid/monitor.hpp"

#include <iostream>
#include <limits>

#include "commands.hpp"
#include "deferred_signals.hpp"
#include "gridid/output.hpp"

namespace gridid::app {
namespace {

struct Arguments {
  std::string data;
  std::string model;
  std::optional<std::string> out;
  std::string method = "auto";
  std::optional<int> samples;
  std::optional<double> lambda;
};

void print(const std::string& line) { std::cout << line << '\n' << std::flush; }

void run(const Arguments& arguments) {
  if (arguments.lambda && arguments.method != "sparse") {
    throw UsageError("--lambda goes only with --method sparse");
  }
  MonitorOptions options{.lambda = arguments.lambda};
  if (arguments.method == "sparse") options.method = MonitorMethod::sparse;
  options.samples = arguments.samples.value_or(options.samples);
  const Recording recording = read_recording(arguments.data);
  const Model model = read_model(arguments.model);
  if (arguments.out) check_result_folder(*arguments.out);
  const Monitoring watched = monitor(
      recording, model, [](const Event& event) { print(to_json(event)); }, options);

  const DeferredSignals finish_writing;
  if (arguments.out) write_model(watched, *arguments.out);
  print(to_json(watched.summary));
}

}  // namespace

void add_monitor(CommandLine& program) {
  constexpr int kMostSamples = 100000;
  Command command = program.add("monitor", "Detect and locate events in a recording");
  Arguments& arguments = command.runs(run);
  add_data(command, arguments.data);
  command
      .option("--model", arguments.model, "MODEL",
              std::string("The grid at the first sample: ") + kModelForms)
      .required();
  command.option("-o,--out", arguments.out, "OUT",
                 "A folder for the events, each change of Y and each model");
  command.option("--method", arguments.method, "NAME", "How events are located (default: auto)")
      .one_of({"auto", "sparse"});
  command
      .option("--samples", arguments.samples, "N",
              "Samples to read for an event: at most with auto, always with sparse (default: 20)")
      .within(2, kMostSamples);
  command
      .option("--lambda", arguments.lambda, "X",
              "The penalty's weight in sparse (default: cross-validated)")
      .within(std::numeric_limits<double>::min(), std::numeric_limits<double>::max());
  command.examples({"gridid monitor today.csv --model out",
                    "gridid monitor today.csv --model out -o events --method sparse --samples 23"});
}

}  // namespace gridid::app
