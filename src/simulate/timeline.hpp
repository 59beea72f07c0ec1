#pragma once

#include <cstddef>
#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "formats/scenario.hpp"
#include "gridid/simulate.hpp"
#include "simulate/network.hpp"

namespace gridid {

struct AppliedEvent {
  ScenarioEvent event;
  std::vector<std::string> elements;  ///< that it touched
};

/// The samples from `first_sample` on, until the next stage, share one Y.
struct Stage {
  std::size_t first_sample = 0;
  std::vector<AppliedEvent> events;  ///< that begin it
  Network network;
};

struct Timeline {
  NodePlan plan;
  std::vector<Stage> stages;
  std::unique_ptr<Engine> engine;  ///< holds the circuit of the first stage
};

/// Tries every event, so that a wrong one shows before the run. Throws InputError.
[[nodiscard]] Timeline plan_timeline(const std::filesystem::path& feeder,
                                     const SimulateOptions& options);

}  // namespace gridid
