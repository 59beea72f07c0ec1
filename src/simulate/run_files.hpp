#pragma once

#include <Eigen/Core>
#include <filesystem>
#include <vector>

#include "formats/simulation_folder.hpp"
#include "gridid/simulate.hpp"
#include "recording/sample_source.hpp"
#include "simulate/timeline.hpp"

// What a simulation says about itself, beside its recording.
namespace gridid {

/// `truth/`, `truth-1/` and so on, and `events.json`.
void add_truths(SimulationFolder& folder, const std::vector<Stage>& stages,
                const SimulateOptions& options);

[[nodiscard]] Json describe_run(const std::filesystem::path& feeder, const SimulateOptions& options,
                                const SampleLayout& layout, const Eigen::VectorXcd& gains);

}  // namespace gridid
