#include "gridid/identify.hpp"

#include <iostream>

#include "commands.hpp"
#include "deferred_signals.hpp"
#include "gridid/output.hpp"
#include "progress_bar.hpp"

namespace gridid::app {
namespace {

struct Arguments {
  std::string data;
  std::string out;
  std::string method = "auto";
  std::optional<std::string> source;
  std::optional<int> threads;
};

Identification identify_with_progress(const Recording& recording, const Arguments& arguments) {
  ProgressBar bar;
  return identify(recording, {.source_bus = arguments.source,
                              .threads = arguments.threads,
                              .progress = [&bar](std::string_view stage, double done) {
                                bar.show(stage, done);
                              }});
}

void run(const Arguments& arguments) {
  const Recording recording = read_recording(arguments.data);
  check_result_folder(arguments.out);
  const Identification found = identify_with_progress(recording, arguments);

  const DeferredSignals finish_writing;
  write_model(found, arguments.out);
  std::cout << found.summary.brief() << "\nWritten to " << arguments.out
            << ": branches.csv, impedances.csv, nodes.txt, ybus.mtx, model.json\n"
            << std::flush;
}

}  // namespace

void add_identify(CommandLine& program) {
  Command command = program.add("identify", "Learn topology and admittances from a recording");
  Arguments& arguments = command.runs(run);
  add_data(command, arguments.data);
  command.option("-o,--out", arguments.out, "OUT", "The folder for the result").required();
  command.option("--method", arguments.method, "NAME", "The estimator (default: auto)")
      .one_of({"auto"});
  command.option("--source", arguments.source, "BUS",
                 "The source bus (default: found from the data)");
  add_threads(command, arguments.threads);
  command.examples({"gridid identify examples/feeder.csv.gz -o out",
                    "gridid identify week.csv -o out --source substation --threads 1"});
}

}  // namespace gridid::app
