#include "io/results/operation_table.hpp"

#include <fmt/format.h>

#include <cmath>

#include "base/names.hpp"
#include "base/timestamp.hpp"
#include "io/text/csv_cells.hpp"

namespace gridid::io {

std::string format_operation_table(const std::vector<Operation>& operations) {
  std::string text = "sample,time,from,to,kind,phases,steps\n";
  for (const auto& [sample, time, from, to, kind, phases, steps] : operations) {
    text += fmt::format("{},{},{},{},{},{},{}\n", sample,
                        std::isfinite(time) ? base::format_timestamp(time) : "", csv_cell(from),
                        csv_cell(to), base::name_of(kind), fmt::join(phases, ""), steps);
  }
  return text;
}

void add_operations(const std::vector<Operation>& operations, RunRecord& run) {
  if (operations.empty()) return;
  run.files.push_back({"operations.csv", format_operation_table(operations)});
  Json& listed = run.report["operations"] = Json::array();
  for (const Operation& one : operations)
    listed.push_back(
        {one.sample, one.from, one.to, base::name_of(one.kind), one.phases, one.steps});
}

}  // namespace gridid::io
