#pragma once

#include <string>
#include <vector>

#include "io/opendss/engine.hpp"
#include "simulate/scenario.hpp"

namespace gridid::simulation {

/// Edits the circuit, and returns the names of the elements that it touched. Throws InputError.
std::vector<std::string> apply_event(io::Engine& engine, const ScenarioEvent& event);

}  // namespace gridid::simulation
