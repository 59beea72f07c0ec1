#include "io/results/meter_rows.hpp"

#include <fmt/format.h>

#include "io/text/csv_cells.hpp"

namespace gridid::io {

std::string format_meter_rows(const std::vector<Meter>& meters) {
  std::string text =
      "meter,terminal,phase,confidence,transformer,supply_r_ohm,supply_r_se,supply_x_ohm,supply_x_"
      "se,"
      "mean_kw,recorded_phase,recorded_transformer\n";
  for (const Meter& one : meters) {
    text += fmt::format("{},{},{},{:.6g},{},{:.6g},{:.3g},{:.6g},{:.3g},{:.4g},{},{}\n",
                        csv_cell(one.meter), csv_cell(one.terminal), one.phase, one.confidence,
                        csv_cell(one.transformer), one.supply_ohms.real(), one.supply_r_se,
                        one.supply_ohms.imag(), one.supply_x_se, one.watts / 1e3,
                        one.recorded_phase > 0 ? std::to_string(one.recorded_phase) : "",
                        csv_cell(one.recorded_transformer));
  }
  return text;
}

}  // namespace gridid::io
