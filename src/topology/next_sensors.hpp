#pragma once

#include <vector>

#include "gridid/check.hpp"

namespace gridid::topology {

/// The place of an unmeasured current, and then the inferred buses: first by the entries that a
/// sensor would make observable, then by the relative errors around them.
[[nodiscard]] std::vector<SensorSite> next_sensors(const Identification& found);

}  // namespace gridid::topology
