#include "gridid/update.hpp"

#include <iostream>
#include <limits>

#include "commands.hpp"
#include "deferred_signals.hpp"
#include "gridid/output.hpp"
#include "progress_bar.hpp"

namespace gridid::app {
namespace {

struct UpdateArguments {
  Data data;
  std::string model;
  std::string out;
  std::string method = "auto";
  std::optional<double> lambda;
  std::optional<int> threads;
  TimeRange range;
};

template <class Readings>
Update update_with_progress(const Readings& readings, const Model& model,
                            const UpdateArguments& arguments) {
  ProgressBar bar;
  UpdateOptions options{.lambda = arguments.lambda,
                        .threads = arguments.threads,
                        .from = seconds_of(arguments.range.from),
                        .to = seconds_of(arguments.range.to)};
  if (arguments.method == "ridge") options.method = UpdateMethod::ridge;
  if (arguments.method == "sparse") options.method = UpdateMethod::sparse;
  options.progress = [&bar](std::string_view stage, double done) { bar.show(stage, done); };
  return update(readings, model, options);
}

void run_update(const UpdateArguments& arguments) {
  if (arguments.lambda && arguments.method == "auto") {
    throw UsageError("--lambda goes only with --method ridge or sparse");
  }
  const Update found = arguments.data.with_either([&](const auto& readings) {
    const Model model = read_model(arguments.model);
    check_result_folder(arguments.out);
    return update_with_progress(readings, model, arguments);
  });

  const DeferredSignals finish_writing;
  write_model(found, arguments.out);
  std::cout << found.brief() << "\nWritten to " << arguments.out
            << ": changes.csv, branches.csv, impedances.csv, nodes.txt, ybus.mtx, model.json, "
               "report.html"
            << (found.model.sensors.empty() ? "" : ", sensors.csv")
            << (found.model.meters.empty() ? "" : ", meters.csv")
            << (found.circuit_edits.empty() ? "" : ", corrections.dss")
            << (found.operations.empty() ? "" : ", operations.csv") << '\n'
            << std::flush;
}

}  // namespace

void add_update(CommandLine& program) {
  Command command =
      program.add("update", "Correct an outdated model, and list what was wrong in it");
  UpdateArguments& arguments = command.runs(run_update);
  add_data(command, arguments.data);
  command.option("--model", arguments.model, "MODEL", std::string("The old model: ") + kModelForms)
      .required();
  command.option("-o,--out", arguments.out, "OUT", "The folder for the result").required();
  command.option("--method", arguments.method, "NAME", "The estimator (default: auto)")
      .one_of({"auto", "ridge", "sparse"});
  command
      .option("--lambda", arguments.lambda, "X",
              "The penalty's weight in ridge and sparse (default: cross-validated)")
      .within(std::numeric_limits<double>::min(), std::numeric_limits<double>::max());
  add_time_range(command, arguments.range);
  add_threads(command, arguments.threads);
  command.examples({"gridid update today.csv --model old -o new",
                    "gridid update meters.csv --model feeder.dss -o new",
                    "gridid update today.csv --model old -o new --method ridge --lambda 1e-3"});
}

}  // namespace gridid::app
