#pragma once

#include "io/tables/row_keys.hpp"

// Tables in which an instant is spread over several rows: by signal, station or phase, or because
// signals have times of their own.
namespace gridid::io {

/// Whether the first rows fill different columns by turns.
[[nodiscard]] bool is_staggered(const Table& table);

/// Holds it in memory. Throws InputError.
[[nodiscard]] Signals read_long_table(const Table& table, const RowKeys& keys);

}  // namespace gridid::io
