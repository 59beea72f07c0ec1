#pragma once

#include <filesystem>

#include "io/recordings/signals.hpp"
#include "io/text/csv_dialect.hpp"

// A row for each value, with its time and the name of its signal, as historians export them.
namespace gridid::io {

[[nodiscard]] bool is_long_table(const CsvDialect& dialect);

/// Throws InputError.
[[nodiscard]] Signals read_long_table(const std::filesystem::path& path, const CsvDialect& dialect,
                                      const ReadOptions& options);

}  // namespace gridid::io
