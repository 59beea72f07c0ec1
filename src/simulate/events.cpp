#include "simulate/events.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "io/opendss/circuit_reader.hpp"

namespace gridid::simulation {
namespace {

class Editor {
 public:
  Editor(io::Engine& engine, const ScenarioEvent& event)
      : engine_(engine), event_(event), elements_(engine.elements()) {}

  std::vector<std::string> apply() {
    if (event_.action == EventAction::add_switch) return {add_switch()};
    if (event_.action == EventAction::fault) return {add_fault()};
    std::vector<std::string> names;
    for (const io::CircuitElement& element : targets()) {
      if (event_.action == EventAction::tap) {
        move_tap(element);
      } else {
        operate(element, event_.action == EventAction::close);
      }
      names.push_back(element.name);
    }
    return names;
  }

 private:
  [[noreturn]] void refuse(const std::string& problem) const {
    throw InputError(fmt::format("{}: {}", event_.place, problem));
  }

  [[nodiscard]] const io::CircuitElement* find(const std::string& name) const {
    const auto found = std::ranges::find(elements_, name, &io::CircuitElement::name);
    return found == elements_.end() ? nullptr : &*found;
  }

  [[nodiscard]] const io::CircuitElement& named(const std::string& name) const {
    const io::CircuitElement* const element = find(name);
    if (element == nullptr) {
      refuse(
          fmt::format("{} has no element '{}'. Name one as Class.name, such as Line.sw1, or give "
                      "'from' and 'to'",
                      engine_.name(), name));
    }
    if (!io::is_passive(*element)) {
      refuse(fmt::format(
          "{} is no part of Y. Name a line, transformer, capacitor, reactor or fault", name));
    }
    return *element;
  }

  [[nodiscard]] std::vector<io::CircuitElement> targets() const {
    if (!event_.element.empty()) return {named(event_.element)};
    std::vector<io::CircuitElement> found;
    for (const io::CircuitElement& element : elements_) {
      if (io::is_passive(element) && std::ranges::count(element.buses, event_.from) > 0 &&
          std::ranges::count(element.buses, event_.to) > 0 &&
          (event_.action != EventAction::tap || element.kind() != "line")) {
        found.push_back(element);
      }
    }
    if (found.empty()) {
      refuse(fmt::format(
          "{} has no {} between the buses '{}' and '{}'. Check their names", engine_.name(),
          event_.action == EventAction::tap ? "transformer" : "element", event_.from, event_.to));
    }
    return found;
  }

  /// Every conductor at every end, so that an open line takes its charging with it.
  void operate(const io::CircuitElement& element, bool close) {
    if (close && !element.enabled)
      engine_.run(fmt::format("Edit \"{}\" enabled=yes", element.name));
    if (close && element.kind() == "capacitor") {
      const std::vector<int> on(engine_.numbers(element.name, "states").size(), 1);
      engine_.run(fmt::format("Edit \"{}\" states=[{}]", element.name, fmt::join(on, " ")));
    }
    for (int terminal = 1; terminal <= element.terminals; ++terminal) {
      for (int conductor = 1; conductor <= element.conductors; ++conductor) {
        engine_.run(fmt::format("{} \"{}\" {} {}", close ? "Close" : "Open", element.name, terminal,
                                conductor));
      }
    }
  }

  void move_tap(const io::CircuitElement& element) {
    if (element.kind() != "transformer" && element.kind() != "autotrans") {
      refuse(fmt::format("{} has no tap. Name a transformer", element.name));
    }
    if (event_.winding > element.terminals) {
      refuse(fmt::format("{} has {} windings. Name one of them", element.name, element.terminals));
    }
    engine_.run(fmt::format("Edit \"{}\" wdg={}", element.name, event_.winding));
    const auto number = [&](const char* name) { return engine_.numbers(element.name, name).at(0); };
    const double least = number("mintap");
    const double most = number("maxtap");
    const double tap =
        event_.tap.value_or(number("tap") + event_.steps * (most - least) / number("numtaps"));
    if (tap < least - 1e-9 || tap > most + 1e-9) {
      refuse(fmt::format("the tap of {} would be {:g}. Keep it from {:g} to {:g}", element.name,
                         tap, least, most));
    }
    engine_.run(fmt::format("Edit \"{}\" wdg={} tap={}", element.name, event_.winding, tap));
  }

  /// The event's phases, or else all that the buses share.
  std::vector<int> phases_at(const std::vector<std::string>& buses) {
    const std::vector<std::string> names = engine_.node_names();
    std::vector<int> phases = event_.phases.empty() ? std::vector{1, 2, 3} : event_.phases;
    for (const std::string& bus : buses) {
      const auto lacking = std::erase_if(phases, [&](int phase) {
        return std::ranges::count(names, Node{bus, phase}.name()) == 0;
      });
      if (phases.empty() || (lacking > 0 && !event_.phases.empty())) {
        refuse(fmt::format("{} has no bus '{}' with the phases needed. Check its name and phases",
                           engine_.name(), bus));
      }
    }
    return phases;
  }

  [[nodiscard]] std::string new_name(const std::string& kind, const std::string& usual) const {
    std::string name = kind + '.' + (event_.name.empty() ? usual : event_.name);
    if (find(name) != nullptr) {
      refuse(fmt::format("{} exists already. Close it, or give the new one another 'name'", name));
    }
    return name;
  }

  std::string add_switch() {
    std::string name = new_name("line", event_.from + '_' + event_.to);
    const std::vector<int> phases = phases_at({event_.from, event_.to});
    const int count = static_cast<int>(phases.size());
    const std::string impedance = event_.like.empty() ? "r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0"
                                                      : impedance_like(named(event_.like), count);
    engine_.run(fmt::format("New \"{0}\" phases={1} bus1=\"{2}.{4}\" bus2=\"{3}.{4}\" switch=yes",
                            name, count, event_.from, event_.to, fmt::join(phases, ".")));
    // Until Y has been built once, the values that `switch` sets override any matrices.
    elements_ = engine_.elements();
    engine_.run(fmt::format("Edit \"{}\" {}", name, impedance));
    if (!event_.closed) operate(named(name), false);
    return name;
  }

  /// OpenDSS's own `like` forgets the units of length.
  std::string impedance_like(const io::CircuitElement& line, int phases) {
    if (line.kind() != "line" || line.phases != phases) {
      refuse(fmt::format("{} is no line of {} phases. Name one in 'like', or give 'phases'",
                         line.name, phases));
    }
    std::string properties;
    for (const char* name : {"rmatrix", "xmatrix", "cmatrix", "length"}) {
      properties += fmt::format("{}={} ", name, engine_.property(line.name, name));
    }
    return properties;
  }

  std::string add_fault() {
    std::string name = new_name("fault", event_.bus);
    std::vector<int> phases = phases_at({event_.bus});
    std::vector<int> ends(phases.size(), 0);
    if (!event_.ground) {
      if (phases.size() < 2) refuse("a fault clear of ground needs two phases or three. Give them");
      std::ranges::rotate_copy(phases, phases.begin() + 1, ends.begin());
      if (phases.size() == 2) {
        phases.pop_back();
        ends.pop_back();
      }
    }
    engine_.run(fmt::format("New \"{0}\" phases={1} bus1=\"{2}.{3}\" bus2=\"{2}.{4}\" r={5}", name,
                            phases.size(), event_.bus, fmt::join(phases, "."), fmt::join(ends, "."),
                            event_.ohms));
    return name;
  }

  io::Engine& engine_;
  const ScenarioEvent& event_;
  std::vector<io::CircuitElement> elements_;
};

}  // namespace

std::vector<std::string> apply_event(io::Engine& engine, const ScenarioEvent& event) {
  try {
    return Editor(engine, event).apply();
  } catch (const io::EngineError& error) {
    throw InputError(
        fmt::format("{}: OpenDSS says: {}. Correct the event", event.place, error.what()));
  }
}

}  // namespace gridid::simulation
