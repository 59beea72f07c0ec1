#include "gridid/monitor.hpp"

#include <unistd.h>

#include <iostream>
#include <limits>

#include "commands.hpp"
#include "gridid/error.hpp"

namespace gridid::app {
namespace {

struct MonitorArguments {
  Data data;
  std::string model;
  std::optional<std::string> out;
  std::string method = "auto";
  std::optional<int> samples;
  std::optional<double> lambda;
  std::optional<double> false_alarm_rate;
  bool once = false;
  bool json = false;
};

template <class Report>
void print(const Report& report, bool as_json) {
  if (!(std::cout << (as_json ? to_json(report) : report.brief()) << '\n' << std::flush)) {
    throw OutputError("standard output cannot be written. Check where it is redirected");
  }
}

void run_monitor(const MonitorArguments& arguments) {
  if (arguments.lambda && arguments.method != "sparse") {
    throw UsageError("--lambda goes only with --method sparse");
  }
  MonitorOptions options{.lambda = arguments.lambda};
  if (arguments.method == "sparse") options.method = MonitorMethod::sparse;
  options.samples = arguments.samples.value_or(options.samples);
  options.false_alarm_rate = arguments.false_alarm_rate.value_or(options.false_alarm_rate);
  options.folder = arguments.out;
  const Model model = read_model(arguments.model);
  const StreamOptions stream = interruptible_stream(arguments.once);
  options.stop = stream.stop;
  const bool as_json = arguments.json || isatty(STDOUT_FILENO) == 0;
  const auto on_event = [&](const Event& event) { print(event, as_json); };
  const Recording recording = open_recording(arguments.data.name, stream, arguments.data.options);
  print(monitor(recording, model, on_event, options).summary, as_json);
}

}  // namespace

void add_monitor(CommandLine& program) {
  constexpr int kMostSamples = 100000;
  Command command =
      program.add("monitor", "Detect and locate events in a recording or a live stream");
  MonitorArguments& arguments = command.runs(run_monitor);
  add_data(command, arguments.data, true);
  command
      .option("--model", arguments.model, "MODEL",
              std::string("The grid at the first sample: ") + kModelForms)
      .required();
  command.option("-o,--out", arguments.out, "OUT",
                 "A folder for the log and the current model, from which a restart resumes");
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
  command
      .option("--false-alarm-rate", arguments.false_alarm_rate, "P",
              "The most for each sample (default: 1e-9)")
      .within(1e-100, 0.1);
  command.flag("--once", arguments.once, "End when the stream does, rather than connect again");
  command.flag("--json", arguments.json, "Print JSON lines on a terminal too");
  command.examples({"gridid monitor c37118://127.0.0.1:4712 --model out -o log",
                    "gridid monitor today.csv --model out -o events --method sparse --samples 23"});
}

}  // namespace gridid::app
