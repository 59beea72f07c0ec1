#pragma once

#include "topology/frontier.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {

/// Finds one level of noise from the relations between buses, where it is only rounding or the
/// samples are too few to tell each channel's own. True leaves leave only noise, as do true
/// siblings, so the best of them measure it. Throws BadFitError if that is more than any sensor
/// has.
void measure_noise_at_leaves(const std::vector<BusSignals>& buses, Frontier& frontier,
                             bool with_siblings, Noise& noise);

}  // namespace gridid::topology
