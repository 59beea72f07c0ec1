#include "gridid/export.hpp"

#include <algorithm>
#include <iostream>
#include <numbers>

#include "commands.hpp"
#include "gridid/error.hpp"

namespace gridid::app {
namespace {

struct ExportArguments {
  std::string model;
  std::string out;
  std::optional<std::string> source;
  std::optional<double> source_kv;
};

void run_export(const ExportArguments& arguments) {
  std::error_code absent;
  if (std::filesystem::equivalent(arguments.model, arguments.out, absent)) {
    throw OutputError(arguments.out + ": is the model. Choose another name");
  }
  Model model = read_model(arguments.model);
  if (arguments.source && std::ranges::count(model.nodes, *arguments.source, &Node::bus) == 0) {
    throw InputError(arguments.model + ": has no bus '" + *arguments.source +
                     "'. Name one of its buses");
  }
  model.source_bus = arguments.source.value_or(model.source_bus);
  if (arguments.source_kv) model.source_volts = 1e3 * *arguments.source_kv / std::numbers::sqrt3;
  for (const std::string& notice : export_model(model, arguments.out))
    std::cout << "note       " << notice << '\n';
  std::cout << "Written to " << arguments.out << '\n';
}

}  // namespace

void add_export(CommandLine& program) {
  Command command = program.add("export", "Write a model for OpenDSS, pandapower or MATLAB");
  ExportArguments& arguments = command.runs(run_export);
  command.option("MODEL", arguments.model, "MODEL", std::string("The model: ") + kModelForms)
      .required();
  command.option("-o,--out", arguments.out, "FILE", "A .dss, a .json for pandapower, or a .mat")
      .required();
  command.option("--source", arguments.source, "BUS", "The source bus (default: the model's)");
  command
      .option("--source-kv", arguments.source_kv, "KV",
              "Its voltage between phases (default: the model's)")
      .within(1e-3, 1e4);
  command.examples(
      {"gridid export out -o feeder.dss", "gridid export out -o feeder.json --source-kv 69"});
}

}  // namespace gridid::app
