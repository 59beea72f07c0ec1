#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "gridid/model.hpp"
#include "io/results/run_record.hpp"

// model.json: a whole model in one file.
namespace gridid::io {

[[nodiscard]] Model read_model_json(const std::filesystem::path& path);
/// The files that were written with it, apart from those of every result. Nothing unless gridid, in
/// any version, wrote it.
[[nodiscard]] std::optional<std::vector<std::string>> further_files_of(
    const std::filesystem::path& path);

/// What the run that wrote it says of itself.
[[nodiscard]] Json summary_in(const std::filesystem::path& path);

[[nodiscard]] std::string format_model_json(const Model& model, const RunRecord& run);

}  // namespace gridid::io
