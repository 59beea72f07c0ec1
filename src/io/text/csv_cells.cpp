#include "io/text/csv_cells.hpp"

#include <algorithm>

#include "base/text.hpp"

namespace gridid::io {
namespace {

/// Also after apostrophes, so that adding one can always be undone.
bool starts_formula(std::string_view text) {
  const std::size_t first = text.find_first_not_of("' ");
  return first != std::string_view::npos &&
         std::string_view("=+-@\t\r").find(text[first]) != std::string_view::npos;
}

}  // namespace

std::string csv_quoted(const std::string& cell) {
  if (cell.find_first_of(",;\t\"\r\n") == std::string::npos) return cell;
  std::string quoted(1, '"');
  for (const char character : cell) quoted.append(character == '"' ? 2 : 1, character);
  return quoted + '"';
}

std::string csv_cell(const std::string& text) {
  return csv_quoted(starts_formula(text) ? '\'' + text : text);
}

std::string csv_text(std::string_view cell) {
  if (cell.starts_with('\'') && starts_formula(cell)) cell.remove_prefix(1);
  std::string text(cell);
  for (std::size_t at = text.find("\"\""); at != std::string::npos; at = text.find("\"\"", at + 1))
    text.erase(at, 1);
  return text;
}

std::string quotable(std::string_view cell) {
  constexpr std::size_t kLongest = 60;
  std::size_t size = std::min(cell.size(), kLongest);
  while (size > 0 && size < cell.size() && (cell[size] & 0xC0) == 0x80)
    --size;  // within a character
  std::string result(cell.substr(0, size));
  std::replace_if(
      result.begin(), result.end(), [](unsigned char c) { return c < ' '; }, '?');
  return cell.size() > kLongest ? result + "..." : result;
}

std::string listed(const std::vector<std::string>& names) {
  constexpr std::size_t kMost = 100;
  std::string text;
  for (std::size_t k = 0; k < std::min(names.size(), kMost); ++k)
    text += (k > 0 ? ", " : "") + quotable(names[k]);
  if (names.size() > kMost) text += " and " + std::to_string(names.size() - kMost) + " more";
  return text;
}

bool is_blank_row(std::string_view line) {
  return line.find_first_not_of(",;| \t\r\n\"") == std::string_view::npos;
}

std::string_view take_cell(std::string_view& rest, char separator) {
  std::size_t end = 0;
  const std::size_t first = rest.find_first_not_of(' ');
  const bool opens_quote = first != std::string_view::npos && rest[first] == '"';
  for (bool quoted = false; end < rest.size() && (quoted || rest[end] != separator); ++end) {
    if (opens_quote && rest[end] == '"') quoted = !quoted;
  }
  const std::string_view cell = base::trim_blanks(rest.substr(0, end));
  rest.remove_prefix(end);
  if (opens_quote && cell.size() >= 2 && cell.back() == '"') {
    return base::trim_blanks(cell.substr(1, cell.size() - 2));
  }
  return cell;
}

std::vector<std::string_view> split_cells(std::string_view line, char separator, std::size_t most) {
  std::vector<std::string_view> cells;
  for (; cells.size() <= most; line.remove_prefix(1)) {
    cells.push_back(take_cell(line, separator));
    if (line.empty()) break;
  }
  return cells;
}

}  // namespace gridid::io
