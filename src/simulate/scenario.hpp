#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

// The scenario file of a simulation. Names are held in lower case, as OpenDSS holds them.
namespace gridid::simulation {

enum class EventAction { open, close, trip, add_switch, tap, fault };

[[nodiscard]] std::string_view name_of(EventAction action);

struct ScenarioEvent {
  std::string place;  ///< for messages
  EventAction action = EventAction::open;
  double seconds = 0;            ///< after the start
  std::optional<double> sample;  ///< a whole number, in place of `seconds`

  std::string element;  ///< empty if `from` and `to` name the target
  std::string from;
  std::string to;
  std::string bus;
  std::vector<int> phases;  ///< empty for all

  std::string name;  ///< of a new switch or fault; may be empty
  std::string like;  ///< the line whose admittance a new switch has; may be empty
  bool closed = false;

  int winding = 2;
  std::optional<double> tap;  ///< per unit, in place of `steps`
  int steps = 0;

  double ohms = 1;
  bool ground = true;
};

struct SetupCommand {
  std::string place;
  std::string text;
};

struct Scenario {
  std::vector<SetupCommand> setup;
  std::vector<ScenarioEvent> events;
};

/// Throws InputError.
[[nodiscard]] Scenario read_scenario(const std::filesystem::path& path);

}  // namespace gridid::simulation
