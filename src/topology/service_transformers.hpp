#pragma once

#include <cstddef>
#include <vector>

#include "topology/meter_feeder.hpp"

namespace gridid::topology {

/// For each bus, that behind the service transformer that feeds it, or else 0 for the head.
///
/// Each meter at another voltage than the head has one on its path. Seen from there, its resistance
/// is more than that of all the lines before it. If the voltages do not tell, there are such
/// transformers only where the impedances clearly look so.
[[nodiscard]] std::vector<std::size_t> find_service_transformers(const MeterFeeder& feeder,
                                                                 bool is_known_to_have_them);

}  // namespace gridid::topology
