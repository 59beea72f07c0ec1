#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "io/recordings/signals.hpp"
#include "io/tables/quality_flags.hpp"
#include "io/tables/time_columns.hpp"

namespace gridid::io {

/// A CSV file, and what each of its columns is for.
struct Table {
  /// Reads the header and the first rows. Throws InputError.
  Table(LineReader& reader, InputFile input, ReadOptions given);

  /// The column as a signal, under its name and with the unit of its cells.
  [[nodiscard]] Signal signal_of(std::size_t column) const;
  /// A cell that names something, as UTF-8.
  [[nodiscard]] std::string name_in(std::string_view cell) const;

  InputFile file;
  ReadOptions options;
  CsvDialect dialect;
  std::vector<TimeColumns> clocks;  ///< at least one
  std::vector<QualityFlag> flags;
  std::vector<std::size_t> others;  ///< all columns that are neither times nor flags, nor blank
};

/// Moves tags, as Grafana writes them in `VA {station="north"}`, from the label to the station.
void take_tags(Signal& signal);

/// What to tell of a file whose last row has no line end.
[[nodiscard]] std::string cut_short_notice(const std::string& file);

}  // namespace gridid::io
