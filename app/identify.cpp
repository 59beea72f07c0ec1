#include "gridid/identify.hpp"

#include <iostream>
#include <map>

#include "commands.hpp"
#include "deferred_signals.hpp"
#include "gridid/error.hpp"
#include "gridid/output.hpp"
#include "progress_bar.hpp"

namespace gridid::app {
namespace {

struct IdentifyArguments {
  Data data;
  std::string out;
  std::string method = "auto";
  std::optional<std::string> source;
  std::optional<int> threads;
  TimeRange range;
  bool no_hidden_buses = false;
  std::optional<std::string> penalty;
  std::optional<double> lambda;
  std::optional<double> gamma;
  std::optional<double> tolerance;
  std::optional<std::string> known;
};

IdentifyOptions options_of(const IdentifyArguments& arguments) {
  const std::map<std::string, Method> methods{{"auto", Method::automatic},
                                              {"ols", Method::ols},
                                              {"lasso", Method::lasso},
                                              {"adaptive-lasso", Method::adaptive_lasso},
                                              {"low-rank", Method::low_rank}};
  IdentifyOptions options{.method = methods.at(arguments.method),
                          .source_bus = arguments.source,
                          .threads = arguments.threads,
                          .from = seconds_of(arguments.range.from),
                          .to = seconds_of(arguments.range.to),
                          .hidden_buses = !arguments.no_hidden_buses,
                          .lambda = arguments.lambda,
                          .gamma = arguments.gamma,
                          .tolerance = arguments.tolerance};
  if (arguments.penalty) {
    options.penalty = arguments.penalty == "lasso" ? Penalty::lasso : Penalty::adaptive_lasso;
  }
  if (arguments.known) options.known = read_known_entries(*arguments.known);
  try {
    options.validate();
  } catch (const InputError& error) {
    throw UsageError(error.what());
  }
  return options;
}

template <class Readings>
Identification identify_with_progress(const Readings& readings, IdentifyOptions options) {
  ProgressBar bar;
  options.progress = [&bar](std::string_view stage, double done) { bar.show(stage, done); };
  return identify(readings, options);
}

void run_identify(const IdentifyArguments& arguments) {
  const IdentifyOptions options = options_of(arguments);
  const Identification found = arguments.data.with_either([&](const auto& readings) {
    check_result_folder(arguments.out);
    return identify_with_progress(readings, options);
  });

  const DeferredSignals finish_writing;
  write_model(found, arguments.out);
  const auto& fit = found.summary.regression;
  std::cout << found.summary.brief() << "\nWritten to " << arguments.out
            << ": branches.csv, impedances.csv, nodes.txt, ybus.mtx, model.json, report.html"
            << (found.model.sensors.empty() ? "" : ", sensors.csv")
            << (found.model.meters.empty() ? "" : ", meters.csv")
            << (found.operations.empty() ? "" : ", operations.csv")
            << (fit && !fit->basis.empty() ? ", basis.txt" : "")
            << (fit && !fit->untrusted.empty() ? ", untrusted.txt" : "") << '\n'
            << std::flush;
}

}  // namespace

void add_identify(CommandLine& program) {
  Command command = program.add("identify", "Learn topology and admittances from a recording");
  IdentifyArguments& arguments = command.runs(run_identify);
  add_data(command, arguments.data);
  command.option("-o,--out", arguments.out, "OUT", "The folder for the result").required();
  command.option("--method", arguments.method, "NAME", "The estimator (default: auto)")
      .one_of({"auto", "ols", "lasso", "adaptive-lasso", "low-rank"});
  command
      .option("--penalty", arguments.penalty, "NAME", "That of low-rank (default: adaptive-lasso)")
      .one_of({"lasso", "adaptive-lasso"});
  command.option("--lambda", arguments.lambda, "X",
                 "The penalty's weight (default: cross-validated)");
  command.option("--gamma", arguments.gamma, "X",
                 "The adaptive lasso's exponent (default: cross-validated)");
  command.option("--tolerance", arguments.tolerance, "X",
                 "The relative duality gap to reach (default: 1e-5)");
  command.option("--known", arguments.known, "FILE",
                 "Entries of Y to hold fixed: CSV of node_i,node_j,g_siemens,b_siemens");
  command.option("--source", arguments.source, "BUS",
                 "The source bus, or the meter at the head (default: found from the data)");
  command.flag("--no-hidden-buses", arguments.no_hidden_buses,
               "Every bus has a sensor, so infer none");
  add_time_range(command, arguments.range);
  add_threads(command, arguments.threads);
  command.examples({"gridid identify examples/feeder.csv.gz -o out",
                    "gridid identify meters.csv -o out",
                    "gridid identify week.csv -o out --source substation --threads 1",
                    "gridid identify examples/feeder.csv.gz -o out --method low-rank --gamma 1"});
}

}  // namespace gridid::app
