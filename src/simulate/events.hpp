#pragma once

#include <string>
#include <vector>

#include "formats/scenario.hpp"
#include "simulate/engine.hpp"

namespace gridid {

/// Edits the circuit, and returns the names of the elements that it touched. Throws InputError.
std::vector<std::string> apply_event(Engine& engine, const ScenarioEvent& event);

}  // namespace gridid
