#include "simulate/timeline.hpp"

#include <fmt/core.h>

#include <cmath>
#include <map>

#include "simulate/events.hpp"

namespace gridid::simulation {
namespace {

std::vector<Stage> stages_of(const Scenario& scenario, const SimulateOptions& options) {
  std::map<std::size_t, std::vector<AppliedEvent>> by_sample{{0, {}}};
  for (const ScenarioEvent& event : scenario.events) {
    const double sample = event.sample.value_or(std::ceil(event.seconds / options.step - 1e-9));
    if (sample >= static_cast<double>(options.samples)) {
      throw InputError(fmt::format(
          "{}: the event falls on sample {:.0f}, but the last is {}. Move it, or run for longer",
          event.place, sample, options.samples - 1));
    }
    by_sample[static_cast<std::size_t>(sample)].push_back({event, {}});
  }
  std::vector<Stage> stages;
  stages.reserve(by_sample.size());
  for (auto& [sample, events] : by_sample) stages.push_back({sample, std::move(events), {}});
  return stages;
}

void begin(io::Engine& engine, Stage& stage) {
  for (AppliedEvent& applied : stage.events) applied.elements = apply_event(engine, applied.event);
}

std::unique_ptr<io::Engine> start_engine(const std::filesystem::path& feeder,
                                         const Scenario& scenario, Stage& first) {
  auto engine = std::make_unique<io::Engine>(feeder);
  for (const SetupCommand& command : scenario.setup) {
    try {
      engine->run(command.text);
    } catch (const io::EngineError& error) {
      throw InputError(
          fmt::format("{}: OpenDSS says: {}. Correct the command", command.place, error.what()));
    }
  }
  begin(*engine, first);
  return engine;
}

/// Whether more has changed than the 1e-12 S that OpenDSS leaves at an open conductor.
bool differ(const Model& before, const Model& after) {
  return (after.admittance - before.admittance).norm() > 1e-10;
}

}  // namespace

void Timeline::read_anew(Stage& stage) const {
  stage.network = io::read_network(*engine, plan);
  stage.truth = against_neutrals(*engine, plan, stage.network.model, neutrals);
}

Timeline plan_timeline(const std::filesystem::path& feeder, const SimulateOptions& options) {
  const Scenario scenario = options.scenario ? read_scenario(*options.scenario) : Scenario{};
  Timeline timeline{.plan = {}, .stages = stages_of(scenario, options), .engine = {}};
  std::vector<Stage>& stages = timeline.stages;
  timeline.engine = start_engine(feeder, scenario, stages.front());
  timeline.plan = io::plan_nodes(*timeline.engine);
  if (options.reference == Reference::neutral)
    timeline.neutrals = find_neutrals(*timeline.engine, timeline.plan,
                                      io::read_network(*timeline.engine, timeline.plan));
  timeline.read_anew(stages.front());
  for (std::size_t k = 1; k < stages.size(); ++k) {
    const ScenarioEvent& last = stages[k].events.back().event;
    begin(*timeline.engine, stages[k]);
    try {
      timeline.read_anew(stages[k]);
    } catch (const io::EngineError& error) {
      throw InputError(fmt::format("{}: {}. Close the element at 0 and open it again there",
                                   last.place, error.what()));
    }
    const bool only_adds = last.action == EventAction::add_switch && stages[k].events.size() == 1;
    if (!only_adds && !differ(stages[k - 1].network.model, stages[k].network.model)) {
      throw InputError(fmt::format(
          "{}: the event changes nothing, as the circuit is in that state already. Remove it, or "
          "set the opposite state at 0",
          last.place));
    }
  }
  if (stages.size() > 1) timeline.engine = start_engine(feeder, scenario, stages.front());
  return timeline;
}

}  // namespace gridid::simulation
