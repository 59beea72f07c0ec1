#pragma once

#include <filesystem>
#include <vector>

#include "formats/run_record.hpp"
#include "gridid/model.hpp"

// Which files make up a model, and when they may be replaced.
namespace gridid {

[[nodiscard]] std::vector<ResultFile> result_files_of(const Model& model, const RunRecord& run);

/// Writes all files or none, and removes those that only the result before it had. Throws
/// OutputError.
void write_result(const Model& model, const RunRecord& run, const std::filesystem::path& folder);

}  // namespace gridid
