#pragma once

#include <cstddef>
#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "gridid/simulate.hpp"
#include "io/opendss/circuit_reader.hpp"
#include "simulate/neutrals.hpp"
#include "simulate/scenario.hpp"

namespace gridid::simulation {

struct AppliedEvent {
  ScenarioEvent event;
  std::vector<std::string> elements;  ///< that it touched
};

/// The samples from `first_sample` on, until the next stage, share one Y.
struct Stage {
  std::size_t first_sample = 0;
  std::vector<AppliedEvent> events;  ///< that begin it
  io::Network network;
  Model truth{};  ///< as the sensors see it
};

struct Timeline {
  io::NodePlan plan;
  std::vector<Stage> stages;
  std::unique_ptr<io::Engine> engine;  ///< holds the circuit of the first stage
  Neutrals neutrals{};                 ///< against which they measure

  /// Gives a stage the circuit as it now stands. Throws EngineError.
  void read_anew(Stage& stage) const;
};

/// Tries every event, so that a wrong one shows before the run. Throws InputError.
[[nodiscard]] Timeline plan_timeline(const std::filesystem::path& feeder,
                                     const SimulateOptions& options);

}  // namespace gridid::simulation
