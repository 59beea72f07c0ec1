#pragma once

#include <string>
#include <vector>

#include "gridid/model.hpp"

namespace gridid::io {

[[nodiscard]] std::string format_sensor_table(const std::vector<Sensor>& sensors);

}  // namespace gridid::io
