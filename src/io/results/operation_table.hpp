#pragma once

#include <vector>

#include "gridid/operation.hpp"
#include "io/results/run_record.hpp"

namespace gridid::io {

[[nodiscard]] std::string format_operation_table(const std::vector<Operation>& operations);

/// If there are any, adds operations.csv to a run's files, and the operations to its report.
void add_operations(const std::vector<Operation>& operations, RunRecord& run);

}  // namespace gridid::io
