#pragma once

#include <string>
#include <string_view>

namespace gridid {

/// Without spaces, tabs and line ends at either end.
[[nodiscard]] std::string_view trim_blanks(std::string_view text);

[[nodiscard]] std::string ascii_lowercase(std::string_view text);

/// A cell as a message may quote it: short, and without control characters.
[[nodiscard]] std::string quotable(std::string_view cell);

/// Whether a line holds nothing but separators and blanks, as spreadsheets write an empty row.
[[nodiscard]] bool is_blank_row(std::string_view line);

/// Takes the first cell off `rest` and leaves the separator after it, if there is one. The cell
/// comes without its blanks and enclosing quotes; one that is quoted wrongly comes as it stands.
[[nodiscard]] std::string_view take_cell(std::string_view& rest, char separator);

}  // namespace gridid
