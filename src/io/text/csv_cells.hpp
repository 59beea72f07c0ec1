#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace gridid::io {

/// Text as a cell of a comma-separated file, quoted as RFC 4180 asks.
[[nodiscard]] std::string csv_quoted(const std::string& cell);
/// The same, after an apostrophe if a spreadsheet would run it as a formula.
[[nodiscard]] std::string csv_cell(const std::string& text);
/// Its inverse, for what `take_cell` gives.
[[nodiscard]] std::string csv_text(std::string_view cell);

/// A cell as a message may quote it: short, and without control characters.
[[nodiscard]] std::string quotable(std::string_view cell);

/// Names for a note that accounts for each of them. Only a list of hundreds ends in a count.
[[nodiscard]] std::string listed(const std::vector<std::string>& names);

/// Whether a line holds nothing but separators and blanks, as spreadsheets write an empty row.
[[nodiscard]] bool is_blank_row(std::string_view line);

/// Takes the first cell off `rest` and leaves the separator after it, if there is one. The cell
/// comes without its blanks and enclosing quotes; one that is quoted wrongly comes as it stands.
[[nodiscard]] std::string_view take_cell(std::string_view& rest, char separator);

/// All cells of a line, or one more than `most`.
[[nodiscard]] std::vector<std::string_view> split_cells(std::string_view line, char separator,
                                                        std::size_t most = std::string::npos);

}  // namespace gridid::io
