#pragma once

#include <string>
#include <string_view>

namespace gridid::io {

/// Text as a cell of a comma-separated file: quoted as RFC 4180 asks, and after an apostrophe if a
/// spreadsheet would run it as a formula.
[[nodiscard]] std::string csv_cell(const std::string& text);
/// Its inverse, for what `take_cell` gives.
[[nodiscard]] std::string csv_text(std::string_view cell);

/// A cell as a message may quote it: short, and without control characters.
[[nodiscard]] std::string quotable(std::string_view cell);

/// Whether a line holds nothing but separators and blanks, as spreadsheets write an empty row.
[[nodiscard]] bool is_blank_row(std::string_view line);

/// Takes the first cell off `rest` and leaves the separator after it, if there is one. The cell
/// comes without its blanks and enclosing quotes; one that is quoted wrongly comes as it stands.
[[nodiscard]] std::string_view take_cell(std::string_view& rest, char separator);

}  // namespace gridid::io
