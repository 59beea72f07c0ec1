#include "io/results/sensor_table.hpp"

#include <fmt/format.h>

#include <numbers>

#include "base/names.hpp"
#include "io/text/csv_cells.hpp"

namespace gridid::io {

std::string format_sensor_table(const std::vector<Sensor>& sensors) {
  constexpr double kDegrees = 180 / std::numbers::pi;
  std::string text =
      "node,quantity,noise,ratio,ratio_se,angle_deg,angle_se_deg,missing,spikes,problem,"
      "magnitude_noise,angle_noise_deg,drift,jitter_deg\n";
  for (const Sensor& sensor : sensors) {
    text += fmt::format(
        "{},{},{:.3g},{:.7g},{:.2g},{:.6g},{:.2g},{:.3g},{},{},{:.3g},{:.3g},{:.2g},{:.3g}\n",
        csv_cell(sensor.node.name()), base::name_of(sensor.quantity), sensor.noise,
        std::abs(sensor.gain), sensor.ratio_se, std::arg(sensor.gain) * kDegrees,
        sensor.angle_se * kDegrees, sensor.missing, sensor.spikes, csv_cell(sensor.problem),
        sensor.magnitude_noise, sensor.angle_noise * kDegrees, sensor.drift,
        sensor.jitter * kDegrees);
  }
  return text;
}

}  // namespace gridid::io
