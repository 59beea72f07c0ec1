#include "gridid/compare.hpp"

#include <iostream>

#include "commands.hpp"
#include "gridid/error.hpp"

namespace gridid::app {
namespace {

struct CompareArguments {
  std::string model;
  std::string truth;
  std::optional<std::string> nodes;
  bool json = false;
};

void run_compare(const CompareArguments& arguments) {
  const Model model = read_model(arguments.model);
  const Model truth = read_model(arguments.truth);
  const auto nodes = arguments.nodes ? read_node_list(*arguments.nodes) : std::vector<Node>{};
  try {
    const Comparison comparison =
        arguments.nodes ? compare(model, truth, nodes) : compare(model, truth);
    std::cout << (arguments.json ? comparison.json() : comparison.text());
  } catch (const InputError& error) {
    throw InputError(arguments.model + " and " + arguments.truth + ": " + error.what());
  }
}

}  // namespace

void add_compare(CommandLine& program) {
  Command command = program.add("compare", "Measure how far a model is from the truth");
  CompareArguments& arguments = command.runs(run_compare);
  command.option("MODEL", arguments.model, "PATH", std::string("The model: ") + kModelForms)
      .required();
  command.option("TRUTH", arguments.truth, "PATH", "The reference, in any of the same forms")
      .required();
  command.option("--nodes", arguments.nodes, "FILE",
                 "Only the entries between these nodes, one a line (default: all)");
  command.flag("--json", arguments.json, "Print one JSON object, for scripts");
  command.examples({"gridid compare out examples/truth",
                    "gridid compare out/model.json examples/truth --json",
                    "gridid compare out examples/truth --nodes out/basis.txt"});
}

}  // namespace gridid::app
