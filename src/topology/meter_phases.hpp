#pragma once

#include <vector>

#include "recording/meter_signals.hpp"
#include "topology/meter_regression.hpp"

namespace gridid::topology {

/// Gives each terminal its phase and a confidence. `voltages` is the fit of their relative volts.
///
/// What the currents leave of a voltage is its own phase's supply, and the head's power on that
/// phase holds the meter's. Without a head, the groups are named so as to agree best with
/// `recorded`, which has a phase or 0 for each terminal.
void find_phases(recording::MeterSignals& signals, const MeterRegression& regression,
                 const linalg::Ridge::Fit& voltages, const std::vector<int>& recorded);

}  // namespace gridid::topology
