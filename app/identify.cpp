#include "gridid/identify.hpp"

#include <iostream>

#include "commands.hpp"
#include "deferred_signals.hpp"
#include "gridid/output.hpp"
#include "progress_bar.hpp"

namespace gridid::app {
namespace {

Identification identify_with_progress(const Recording& recording,
                                      const IdentifyArguments& arguments) {
  ProgressBar bar;
  return identify(recording, {.source_bus = arguments.source,
                              .threads = arguments.threads,
                              .progress = [&bar](std::string_view stage, double done) {
                                bar.show(stage, done);
                              }});
}

}  // namespace

void run_identify(const IdentifyArguments& arguments) {
  const Recording recording = read_recording(arguments.data);
  check_result_folder(arguments.out);
  const Identification found = identify_with_progress(recording, arguments);

  const DeferredSignals finish_writing;
  write_model(found, arguments.out);
  std::cout << found.summary.brief() << "\nWritten to " << arguments.out
            << ": branches.csv, impedances.csv, nodes.txt, ybus.mtx, model.json\n"
            << std::flush;
}

}  // namespace gridid::app
