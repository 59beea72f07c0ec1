#pragma once

#include <cstddef>
#include <vector>

#include "gridid/model.hpp"
#include "identify/buses.hpp"
#include "identify/link.hpp"

// Checks of the finished model against the recording and against physics.

namespace gridid {

/// Throws BadFitError if a resistance is clearly negative, as currents of the wrong sign make it.
void require_passive(const Network& network, const std::vector<Bus>& buses);

/// Solves Y for the voltages, given the currents and the voltages at `roots`, and returns the RMS
/// error in per unit. Throws BadFitError if that is far above the noise.
[[nodiscard]] double require_prediction(const Model& model, const std::vector<Bus>& buses,
                                        const std::vector<std::size_t>& roots, double noise);

}  // namespace gridid
