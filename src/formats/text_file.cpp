#include "formats/text_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <fstream>
#include <sstream>
#include <system_error>

#include "formats/csv_cells.hpp"
#include "gridid/error.hpp"

namespace gridid {
namespace {

/// Checks the pattern of lead and continuation bytes, which UTF-16 and code pages break.
bool looks_like_utf8(std::string_view text) {
  int awaited = 0;
  for (const char character : text) {
    const int ones = std::countl_one(static_cast<unsigned char>(character));
    if (character == '\0' || ones > 4 || (ones == 1) != (awaited > 0)) {
      return false;
    }
    awaited = ones == 1 ? awaited - 1 : std::max(ones - 1, 0);
  }
  return awaited == 0;
}

}  // namespace

std::string read_text_file(const std::filesystem::path& path) {
  const std::ifstream file(path, std::ios::binary);
  if (!file) {
    const std::string cause = std::generic_category().message(errno);
    throw InputError(fmt::format("{}: cannot be read: {}. Check the path and its permissions",
                                 path.string(), cause));
  }
  std::ostringstream buffer;
  buffer << file.rdbuf();
  std::string text = std::move(buffer).str();
  constexpr std::string_view byte_order_mark = "\xEF\xBB\xBF";
  if (text.starts_with(byte_order_mark)) {
    text.erase(0, byte_order_mark.size());
  }
  if (text.empty()) {
    throw InputError(fmt::format("{}: the file is empty. Write or copy it again", path.string()));
  }
  if (!looks_like_utf8(text)) {
    throw InputError(fmt::format("{}: not UTF-8 text. Save it as UTF-8", path.string()));
  }
  return text;
}

TextLines::TextLines(const std::filesystem::path& path)
    : name_(path.string()), text_(read_text_file(path)) {}

std::optional<std::string_view> TextLines::next() {
  const std::string_view text = text_;
  while (position_ < text.size()) {
    const std::size_t end = std::min(text.find_first_of("\r\n", position_), text.size());
    const std::string_view line = trim_blanks(text.substr(position_, end - position_));
    position_ = end + (text.substr(end).starts_with("\r\n") ? 2 : 1);
    ++line_;
    if (!line.empty()) {
      return line;
    }
  }
  return std::nullopt;
}

void TextLines::fail(std::string_view problem) const {
  throw InputError(fmt::format("{}, line {}: {}", name_, line_, problem));
}

}  // namespace gridid
