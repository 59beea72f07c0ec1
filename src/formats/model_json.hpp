#pragma once

#include <filesystem>
#include <string>

#include "gridid/identify.hpp"
#include "gridid/model.hpp"

// model.json: a whole model in one file.
namespace gridid {

[[nodiscard]] Model read_model_json(const std::filesystem::path& path);
/// Whether gridid, in any version, wrote this file.
[[nodiscard]] bool is_model_json(const std::filesystem::path& path);

[[nodiscard]] std::string format_model_json(const Model& model);
[[nodiscard]] std::string format_model_json(const Identification& found);

}  // namespace gridid
