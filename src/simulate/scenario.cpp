#include "simulate/scenario.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "base/timestamp.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/toml_fields.hpp"

namespace gridid::simulation {
namespace {

// In the order of the enumerators.
constexpr std::array<std::string_view, 6> kActions{"open",       "close", "trip",
                                                   "add-switch", "tap",   "fault"};

void read_time(io::TomlFields& fields, ScenarioEvent& event) {
  const toml::node* const at = fields.take("at");
  event.sample = fields.number("sample", 0, 1e12, true);
  fields.require((at != nullptr) != event.sample.has_value(),
                 "the event needs one time. Give either 'at' or 'sample'");
  if (at == nullptr) return;
  const auto seconds = at->is_string() ? parse_duration(at->value_or("")) : at->value<double>();
  if (!seconds || !(*seconds >= 0)) {
    fields.fail(*at, R"('at' is no time after the start. Give seconds, or as in "90min" or "18h")");
  }
  event.seconds = *seconds;
}

void read_ends(io::TomlFields& fields, ScenarioEvent& event, bool or_element) {
  if (or_element) event.element = fields.name("element");
  event.from = fields.name("from");
  event.to = fields.name("to");
  const bool ends = !event.from.empty() && !event.to.empty() && event.from != event.to;
  fields.require(event.element.empty() ? ends : event.from.empty() && event.to.empty(),
                 fmt::format("the event needs one target. Give {}two buses as 'from' and 'to'",
                             or_element ? "either 'element', or " : ""));
}

void read_new_element(io::TomlFields& fields, ScenarioEvent& event) {
  event.name = fields.name("name");
  for (const toml::node& node : fields.list("phases", "phases = [1, 3]")) {
    const int phase = node.value_or(0);
    if (phase < 1 || phase > 3 || std::ranges::count(event.phases, phase) > 0) {
      fields.fail(node, "that is no further phase. List 1, 2 and 3 once at most");
    }
    event.phases.push_back(phase);
  }
}

void read_tap(io::TomlFields& fields, ScenarioEvent& event) {
  event.winding = static_cast<int>(fields.number("winding", 1, 9, true).value_or(event.winding));
  event.tap = fields.number("tap", 0.1, 10, false);
  const auto steps = fields.number("steps", -1000, 1000, true);
  fields.require(event.tap.has_value() != steps.has_value(),
                 "the tap needs one position. Give either 'tap' in per unit, or 'steps'");
  event.steps = static_cast<int>(steps.value_or(0));
}

ScenarioEvent read_event(const std::string& file, const toml::table& table) {
  io::TomlFields fields(file, table);
  ScenarioEvent event;
  event.place = fields.place(table);
  const std::string action = fields.name("action");
  const auto known = std::ranges::find(kActions, action) - kActions.begin();
  fields.require(known < std::ssize(kActions),
                 fmt::format("'{}' is no action. Give 'action' as one of: {}", io::quotable(action),
                             fmt::join(kActions, ", ")));
  event.action = static_cast<EventAction>(known);
  read_time(fields, event);
  if (event.action == EventAction::fault) {
    event.bus = fields.name("bus");
    fields.require(!event.bus.empty(), "the fault has no place. Give 'bus'");
    read_new_element(fields, event);
    event.ohms = fields.number("ohms", 1e-6, 1e9, false).value_or(event.ohms);
    event.ground = fields.flag("ground", event.ground);
  } else if (event.action == EventAction::add_switch) {
    read_ends(fields, event, false);
    read_new_element(fields, event);
    event.like = fields.name("like");
    event.closed = fields.flag("closed", event.closed);
  } else {
    read_ends(fields, event, true);
    if (event.action == EventAction::tap) read_tap(fields, event);
  }
  fields.refuse_others();
  return event;
}

}  // namespace

std::string_view name_of(EventAction action) {
  return kActions.at(static_cast<std::size_t>(action));
}

Scenario read_scenario(const std::filesystem::path& path) {
  const std::string file = path.string();
  const toml::table document = io::read_toml(path);
  io::TomlFields fields(file, document);
  Scenario scenario;
  for (const toml::node& node : fields.list("setup", R"(setup = ["Edit ..."])")) {
    if (!node.is_string()) fields.fail(node, "that is no OpenDSS command. Write one in quotes");
    scenario.setup.push_back({fields.place(node), node.value_or("")});
  }
  for (const toml::node& node : fields.list("event", "[[event]] above each")) {
    if (!node.is_table()) fields.fail(node, "that is no event. Write [[event]] above each");
    scenario.events.push_back(read_event(file, *node.as_table()));
  }
  fields.refuse_others();
  return scenario;
}

}  // namespace gridid::simulation
