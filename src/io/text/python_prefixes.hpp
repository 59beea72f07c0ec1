#pragma once

#include <filesystem>
#include <vector>

namespace gridid::io {

/// Python installations that may hold a package which gridid needs at run time, the likeliest
/// first.
[[nodiscard]] std::vector<std::filesystem::path> python_prefixes();

}  // namespace gridid::io
