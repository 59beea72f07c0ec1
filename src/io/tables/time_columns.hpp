#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "io/tables/csv_dialect.hpp"
#include "io/text/calendar.hpp"

namespace gridid::io {

/// The columns that together give the time of a row.
struct TimeColumns {
  /// One; or a date and a time of day; or hours and seconds; or from the year down to the second.
  std::vector<std::size_t> parts{};
  bool has_hours = false;
  std::optional<std::size_t> fraction{};
  std::optional<std::size_t> zone{};
  StatedTimes stated{};

  [[nodiscard]] std::vector<std::size_t> all() const;
  /// `cells` must reach the last of `all()`. Throws InputError.
  [[nodiscard]] base::Stamp read(const CsvDialect& dialect, const Cells& cells,
                                 std::size_t line) const;
};

/// The table's times, which may have no parts; then those of signals that have their own, to their
/// left.
[[nodiscard]] std::vector<TimeColumns> find_time_columns(const CsvDialect& dialect);

}  // namespace gridid::io
