#pragma once

#include <filesystem>
#include <string_view>
#include <vector>

#include "gridid/model.hpp"
#include "io/results/run_record.hpp"

// Which files make up a model, and when they may be replaced.
namespace gridid::io {

/// Throws the OutputError for a folder that cannot take a result.
[[noreturn]] void refuse_output(const std::filesystem::path& folder, std::string_view cause);
/// Refuses an empty name, and that of a file.
void check_folder_name(const std::filesystem::path& folder);

[[nodiscard]] std::vector<ResultFile> result_files_of(const Model& model, const RunRecord& run);

/// Writes all files or none, and removes those that only the result before it had. Throws
/// OutputError.
void write_result(const Model& model, RunRecord run, const std::filesystem::path& folder);

}  // namespace gridid::io
