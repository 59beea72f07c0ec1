#include "simulate/controls.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>

#include "base/names.hpp"
#include "gridid/error.hpp"

namespace gridid::simulation {

Controls::Controls(io::Engine& engine) : engine_(engine) {
  const std::vector<io::CircuitElement> elements = engine.elements();
  const std::vector<std::string> names = engine.node_names();
  std::set<std::string> controlled;
  for (const io::CircuitElement& element : elements) {
    if (element.enabled && element.kind() == "regcontrol")
      controlled.insert("transformer." + engine.property(element.name, "transformer"));
    if (element.enabled && element.kind() == "capcontrol")
      controlled.insert("capacitor." + engine.property(element.name, "capacitor"));
  }
  if (controlled.empty())
    throw InputError(
        engine.name() +
        ": the circuit has no RegControl or CapControl. Add one, or leave its controls off");
  for (const io::CircuitElement& element : elements) {
    if (!element.enabled || !controlled.contains(element.name)) continue;
    const bool is_tap = element.kind() == "transformer";
    Device& device = devices_.emplace_back(
        Device{element.name,
               {.from = element.buses.front(),
                .to = is_tap ? element.buses[1] : "",
                .kind = is_tap ? OperationKind::tap : OperationKind::capacitor}});
    for (int k = 0; k < element.phases; ++k) {
      const int number = element.nodes[(is_tap ? element.conductors : 0) + k];
      if (const auto node = number > 0 ? base::node_named(names[number - 1]) : std::nullopt)
        device.step.phases.push_back(node->phase);
    }
    const auto number_of = [&](const char* property) {
      return engine.numbers(element.name, property).at(0);
    };
    if (is_tap) device.size = (number_of("maxtap") - number_of("mintap")) / number_of("numtaps");
    device.position = position_of(device);
  }
  engine.run("Set ControlMode=static MaxControlIter=200");
}

double Controls::position_of(const Device& device) const {
  if (device.step.kind == OperationKind::tap) {
    const std::vector<double> taps = engine_.numbers(device.element, "taps");
    return taps.at(1) - taps.at(0);
  }
  const std::vector<double> states = engine_.numbers(device.element, "states");
  return std::reduce(states.begin(), states.end());
}

bool Controls::look(std::size_t sample, double time) {
  bool has_moved = false;
  for (Device& device : devices_) {
    const double position = position_of(device);
    if (position == device.position) continue;
    has_moved = true;
    device.step.steps = static_cast<int>(std::lround((position - device.position) / device.size));
    device.step.sample = sample;
    device.step.time = time;
    device.position = position;
    if (sample > 0) operations_.push_back(device.step);
  }
  return has_moved;
}

}  // namespace gridid::simulation
