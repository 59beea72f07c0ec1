#pragma once

#include <string>
#include <vector>

#include "gridid/model.hpp"

namespace gridid::io {

/// The meters.csv of a result.
[[nodiscard]] std::string format_meter_rows(const std::vector<Meter>& meters);

}  // namespace gridid::io
