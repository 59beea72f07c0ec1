#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "io/tables/table.hpp"

namespace gridid::io {

/// The columns whose cells say whose values a row holds.
struct RowKeys {
  std::vector<std::size_t> stations{};
  std::vector<std::size_t> names{};  ///< the signal's, or the parts of it in order
  std::optional<std::size_t> phase{};
  std::optional<std::size_t> unit{};
  std::optional<std::size_t> value{};  ///< of a table with a row for each value
  bool has_one_station = false;        ///< so that `stations` tell no rows apart

  /// Whether every row holds all signals.
  [[nodiscard]] bool is_wide() const {
    return names.empty() && !phase && (stations.empty() || has_one_station);
  }
  [[nodiscard]] std::vector<std::size_t> all() const;
};

/// Those that the header shows. Of the stations' columns, all are taken.
[[nodiscard]] RowKeys named_keys(const Table& table);

/// Reads the rows to find which columns tell them apart, whatever their names. Throws InputError.
[[nodiscard]] RowKeys surveyed_keys(const Table& table);

/// The cells of `keys.stations` as one name.
[[nodiscard]] std::string station_in(const Table& table, const RowKeys& keys, const Cells& cells);

}  // namespace gridid::io
