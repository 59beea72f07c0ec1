#pragma once

#include <filesystem>

#include "formats/csv_dialect.hpp"
#include "formats/signals.hpp"

// A row for each value, with its time and the name of its signal, as historians export them.
namespace gridid {

[[nodiscard]] bool is_long_table(const CsvDialect& dialect);

/// Throws InputError.
[[nodiscard]] Signals read_long_table(const std::filesystem::path& path, const CsvDialect& dialect,
                                      const ReadOptions& options);

}  // namespace gridid
