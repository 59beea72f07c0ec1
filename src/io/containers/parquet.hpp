#pragma once

#include <filesystem>

#include "io/text/line_reader.hpp"

namespace gridid::io {

/// A Parquet file as CSV. Debian has no library for it, so DuckDB does this in a Python process.
/// Throws InputError.
[[nodiscard]] InputFile unpack_parquet(const std::filesystem::path& path);

}  // namespace gridid::io
