#pragma once

#include <string>
#include <vector>

#include "io/meters/meter_series.hpp"
#include "io/text/line_reader.hpp"

namespace gridid::io {

/// Whether its first rows show voltages and powers, and no phasor. Throws InputError.
[[nodiscard]] bool is_meter_table(const InputFile& file, const ReadOptions& options);

/// A table may be long, with a column for the meter and perhaps one for the quantity; or wide; or
/// of one `meter` alone. Returns its notices. Throws InputError.
std::vector<std::string> read_meter_table(const InputFile& file, const ReadOptions& options,
                                          const std::string& meter, double time_offset,
                                          MeterCollector& collector);

}  // namespace gridid::io
