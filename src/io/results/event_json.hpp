#pragma once

#include <string>
#include <vector>

#include "gridid/monitor.hpp"
#include "io/results/run_record.hpp"

namespace gridid::io {

[[nodiscard]] Json encode(const std::vector<Change>& changes);
[[nodiscard]] Json encode(const Event& event);
[[nodiscard]] Json encode(const MonitorSummary& summary);

/// Without a line end. Bytes that are not UTF-8 are replaced.
[[nodiscard]] std::string one_line(const Json& json);

}  // namespace gridid::io
