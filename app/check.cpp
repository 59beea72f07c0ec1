#include "gridid/check.hpp"

#include <iostream>

#include "commands.hpp"
#include "gridid/placement.hpp"
#include "progress_bar.hpp"

namespace gridid::app {
namespace {

struct CheckArguments {
  Data data;
  std::optional<std::string> source;
  std::optional<int> threads;
  TimeRange range;
  bool json = false;
  std::optional<int> sensors;
  std::optional<std::string> page;
};

Check check_with_progress(const CheckArguments& arguments) {
  const std::optional<double> from = seconds_of(arguments.range.from);
  const std::optional<double> to = seconds_of(arguments.range.to);
  ProgressBar bar;
  return check(
      arguments.data.read().between(from, to),
      {.source_bus = arguments.source,
       .threads = arguments.threads,
       .progress = [&bar](std::string_view stage, double done) { bar.show(stage, done); }});
}

void run_check(const CheckArguments& arguments) {
  if (arguments.sensors) {
    const Model model = read_model(arguments.data.name);
    const SensorPlan plan = place_sensors(model, *arguments.sensors);
    if (arguments.page) write_report(plan, model, *arguments.page);
    std::cout << (arguments.json ? plan.json() : plan.text());
    return;
  }
  if (arguments.page) throw UsageError("-o draws a plan of sensors, so it needs --sensors");
  if (arguments.data.is_meters()) {
    if (arguments.json || arguments.source || arguments.range.from || arguments.range.to)
      throw UsageError("--json, --source, --from and --to do not go with smart meters here");
    std::cout << describe(read_meters(arguments.data.name, arguments.data.options));
    return;
  }
  if (std::filesystem::is_directory(arguments.data.name)) {
    std::cout << draft_site(arguments.data.name, arguments.data.options);
    return;
  }
  const Check found = check_with_progress(arguments);
  std::cout << (arguments.json ? found.json() : found.text());
}

}  // namespace

void add_check(CommandLine& program) {
  Command command = program.add("check", "Say how a recording is read, and what it can reveal");
  CheckArguments& arguments = command.runs(run_check);
  add_data(command, arguments.data);
  command.option("--source", arguments.source, "BUS",
                 "The source bus (default: found from the data)");
  add_time_range(command, arguments.range);
  add_threads(command, arguments.threads);
  command.flag("--json", arguments.json, "Print one JSON object, for scripts");
  command
      .option("--sensors", arguments.sensors, "N",
              "DATA is a model: say where to put so many sensors")
      .within(2, 100000);
  command.option("-o,--out", arguments.page, "PAGE",
                 "With --sensors: draw them in this .html file");
  command.examples({"gridid check feeder.dss --sensors 10 -o plan.html",
                    "gridid check examples/feeder.csv.gz", "gridid check week.csv --json",
                    "gridid check folder > site.toml    # drafts a site file"});
}

}  // namespace gridid::app
