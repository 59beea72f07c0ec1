#pragma once

#include <filesystem>

namespace gridid {

/// Throws the OutputError that `write_model` would throw for this folder, and changes nothing.
/// Call it before long work.
void check_result_folder(const std::filesystem::path& folder);

}  // namespace gridid
