#include "formats/csv_cells.hpp"

#include <algorithm>

namespace gridid {

std::string_view trim_blanks(std::string_view text) {
  constexpr std::string_view kBlanks = " \t\r\n";
  const std::size_t first = text.find_first_not_of(kBlanks);
  if (first == std::string_view::npos) return text.substr(0, 0);
  return text.substr(first, text.find_last_not_of(kBlanks) + 1 - first);
}

std::string ascii_lowercase(std::string_view text) {
  std::string result(text);
  for (char& c : result) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return result;
}

std::string quotable(std::string_view cell) {
  constexpr std::size_t kLongest = 60;
  std::string result(cell.substr(0, kLongest));
  std::replace_if(
      result.begin(), result.end(), [](unsigned char c) { return c < ' '; }, '?');
  return cell.size() > kLongest ? result + "..." : result;
}

bool is_blank_row(std::string_view line) {
  return line.find_first_not_of(",; \t\r\n") == std::string_view::npos;
}

std::string_view take_cell(std::string_view& rest, char separator) {
  std::size_t end = 0;
  const std::size_t first = rest.find_first_not_of(' ');
  const bool opens_quote = first != std::string_view::npos && rest[first] == '"';
  for (bool quoted = false; end < rest.size() && (quoted || rest[end] != separator); ++end) {
    if (opens_quote && rest[end] == '"') quoted = !quoted;
  }
  const std::string_view cell = trim_blanks(rest.substr(0, end));
  rest.remove_prefix(end);
  if (opens_quote && cell.size() >= 2 && cell.back() == '"') {
    return trim_blanks(cell.substr(1, cell.size() - 2));
  }
  return cell;
}

}  // namespace gridid
