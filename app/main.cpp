#include <CLI/CLI.hpp>
#include <exception>
#include <iostream>
#include <new>

#include "commands.hpp"
#include "gridid/error.hpp"

namespace gridid::app {
namespace {

constexpr int unusable_input = 1;
constexpr int wrong_command_line = 2;
constexpr int most_threads = 1024;

void add_identify(CLI::App& program, IdentifyArguments& arguments) {
  CLI::App& command =
      *program.add_subcommand("identify", "Learn topology and admittances from a recording");
  command.add_option("DATA", arguments.data, "The recording: .csv or .csv.gz")
      ->required()
      ->type_name("FILE");
  command.add_option("-o,--out", arguments.out, "The folder for the result")
      ->required()
      ->type_name("OUT");
  command.add_option("--method", "The estimator (default: auto)")
      ->check(CLI::IsMember({"auto"}))
      ->type_name("NAME");
  command.add_option("--source", arguments.source, "The source bus (default: found from the data)")
      ->type_name("BUS");
  command.add_option("--threads", arguments.threads, "Threads to use (default: all cores)")
      ->check(CLI::Range(1, most_threads).description(""))
      ->type_name("N");
  command.footer(
      "Examples:\n"
      "  gridid identify examples/feeder.csv.gz -o out\n"
      "  gridid identify week.csv -o out --source substation --threads 1");
  command.callback([&arguments] { run_identify(arguments); });
}

void add_compare(CLI::App& program, CompareArguments& arguments) {
  CLI::App& command =
      *program.add_subcommand("compare", "Measure how far a model is from the truth");
  command
      .add_option("MODEL", arguments.model,
                  "A result folder, its model.json, or a folder with nodes.txt and ybus.mtx")
      ->required()
      ->type_name("PATH");
  command.add_option("TRUTH", arguments.truth, "The reference, in any of the same forms")
      ->required()
      ->type_name("PATH");
  command.add_flag("--json", arguments.json, "Print one JSON object, for scripts");
  command.footer(
      "Examples:\n"
      "  gridid compare out examples/truth\n"
      "  gridid compare out/model.json examples/truth --json");
  command.callback([&arguments] { run_compare(arguments); });
}

int run(int argc, char** argv) {
  CLI::App program("Identify a distribution grid from its voltage and current phasors.", "gridid");
  program.set_version_flag("--version", "gridid " GRIDID_VERSION);
  program.footer(
      "Examples:\n"
      "  gridid identify examples/feeder.csv.gz -o out\n"
      "  gridid compare out examples/truth\n"
      "  gridid identify --help\n\n"
      "Exit status: 0 for success, 1 for input that cannot be used, 2 for a wrong command line.");
  // Requiring one here would hide a misspelled command behind "a subcommand is required".
  program.require_subcommand(0, 1);
  IdentifyArguments identify;
  CompareArguments compare;
  add_identify(program, identify);
  add_compare(program, compare);
  try {
    program.parse(argc, argv);
    if (program.get_subcommands().empty()) {
      throw CLI::RequiredError("A command");
    }
  } catch (const CLI::Success& request) {
    return program.exit(request);
  } catch (const CLI::ParseError& error) {
    const auto commands = program.get_subcommands();
    std::cerr << "gridid: " << error.what() << ". See 'gridid "
              << (commands.empty() ? "" : commands.front()->get_name() + ' ') << "--help'\n";
    return wrong_command_line;
  }
  if (!std::cout.flush()) {
    throw OutputError("standard output cannot be written. Check where it is redirected");
  }
  return 0;
}

}  // namespace
}  // namespace gridid::app

int main(int argc, char** argv) {
  try {
    return gridid::app::run(argc, argv);
  } catch (const std::bad_alloc&) {
    std::cerr << "gridid: out of memory. Free some, or use fewer threads\n";
  } catch (const std::exception& error) {
    std::cerr << "gridid: " << error.what() << '\n';
  }
  return gridid::app::unusable_input;
}
