#include "gridid/compare.hpp"

#include <iostream>

#include "commands.hpp"
#include "gridid/error.hpp"

namespace gridid::app {

void run_compare(const CompareArguments& arguments) {
  const Model model = read_model(arguments.model);
  const Model truth = read_model(arguments.truth);
  try {
    const Comparison comparison = compare(model, truth);
    std::cout << (arguments.json ? comparison.json() : comparison.text());
  } catch (const InputError& error) {
    throw InputError(arguments.model + " and " + arguments.truth + ": " + error.what());
  }
}

}  // namespace gridid::app
