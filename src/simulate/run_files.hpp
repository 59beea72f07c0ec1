#pragma once

#include <Eigen/Core>
#include <filesystem>
#include <vector>

#include "gridid/simulate.hpp"
#include "recording/sample_source.hpp"
#include "simulate/simulation_folder.hpp"
#include "simulate/timeline.hpp"

// What a simulation says about itself, beside its recording.
namespace gridid::simulation {

/// `truth/`, `truth-1/` and so on, and `events.json`.
void add_truths(SimulationFolder& folder, const std::vector<Stage>& stages,
                const SimulateOptions& options);

[[nodiscard]] io::Json describe_run(const std::filesystem::path& feeder,
                                    const SimulateOptions& options,
                                    const recording::SampleLayout& layout,
                                    const Eigen::VectorXcd& gains);

}  // namespace gridid::simulation
