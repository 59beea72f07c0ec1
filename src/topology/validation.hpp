#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "recording/buses.hpp"
#include "topology/assemble.hpp"
#include "topology/joint_fit.hpp"
#include "topology/link.hpp"
#include "topology/relation.hpp"

// Checks of the finished model against the recording and against physics.

namespace gridid::topology {

/// Throws BadFitError if resistances are clearly negative, as currents of the wrong sign make them.
/// Under noise a few may be, where two buses are in the wrong order: returns the cautions.
[[nodiscard]] std::vector<std::string> require_passive(const Network& network,
                                                       const std::vector<recording::Bus>& buses,
                                                       const Noise& noise);

/// Throws BadFitError if noise hides the drop of every branch.
void require_visible_drops(const Network& network);

/// Throws BadFitError if the joint fit leaves far more than noise.
void require_explained(const JointFit& fit, const std::vector<recording::Bus>& buses);

/// The buses whose voltages the joint fit leaves unexplained, the worst first.
[[nodiscard]] std::vector<std::size_t> unexplained_buses(const JointFit& fit);

/// Solves Y for the voltages, given the currents and the voltages at the roots, and returns the RMS
/// error in per unit. Throws BadFitError if that is far above the noise.
[[nodiscard]] double require_prediction(const Assembly& assembly,
                                        const recording::CompressedRecording& data,
                                        const std::vector<recording::Bus>& buses,
                                        const Network& network, double noise);

}  // namespace gridid::topology
