#include "io/text/text_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cerrno>
#include <fstream>
#include <sstream>
#include <system_error>

#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/text/encoding.hpp"

namespace gridid::io {
namespace {

/// The place of the last quote of the string that opens at `at`, in JSON or TOML.
std::size_t end_of_string(std::string_view text, std::size_t at) {
  const char quote = text[at];
  const std::string triple(3, quote);
  const std::string_view mark = text.substr(at, text.substr(at).starts_with(triple) ? 3 : 1);
  for (at += mark.size(); at < text.size() && !text.substr(at).starts_with(mark); ++at) {
    if (quote == '"' && text[at] == '\\') ++at;
  }
  return mark.size() == 1 ? at : std::min(text.find_first_not_of(quote, at), text.size()) - 1;
}

}  // namespace

std::string read_bytes(const std::filesystem::path& path) {
  constexpr std::uintmax_t kLargest = std::uintmax_t{2} << 30;
  std::error_code error;
  const std::uintmax_t size = std::filesystem::file_size(path, error);
  if (!error && size > kLargest) {
    throw InputError(fmt::format("{}: it is over {} GiB, the most for this kind of file. Split it",
                                 path.string(), kLargest >> 30));
  }
  const std::ifstream file(path, std::ios::binary);
  if (!file) {
    const std::string cause = std::generic_category().message(errno);
    throw InputError(fmt::format("{}: cannot be read: {}. Check the path and its permissions",
                                 path.string(), cause));
  }
  std::ostringstream buffer;
  buffer << file.rdbuf();
  return std::move(buffer).str();
}

std::string read_text_file(const std::filesystem::path& path) {
  std::string text = read_bytes(path);
  if (const std::string wide = wide_encoding_of(text); !wide.empty()) {
    Transcoder transcoder(path.string(), wide);
    text = transcoder.convert(text);
    transcoder.finish();
  }
  if (text.starts_with(kByteOrderMark)) text.erase(0, kByteOrderMark.size());
  if (text.empty()) {
    throw InputError(fmt::format("{}: the file is empty. Write or copy it again", path.string()));
  }
  if (!is_utf8(text) || text.find('\0') != std::string::npos) {
    throw InputError(fmt::format("{}: not UTF-8 text. Save it as UTF-8", path.string()));
  }
  return text;
}

std::string read_nested_text(const std::filesystem::path& path) {
  constexpr int kDeepest = 32;
  std::string text = read_text_file(path);
  const auto fail = [&](std::size_t at, std::string_view problem) {
    throw InputError(fmt::format("{}, line {}: {}", path.string(),
                                 1 + std::ranges::count(text.substr(0, at), '\n'), problem));
  };
  // toml++ 3.3 has undefined behaviour where it asks whether some such letters are spaces.
  const auto require_ascii = [&](std::size_t at) {
    if (at < text.size() && static_cast<unsigned char>(text[at]) > 127)
      fail(at,
           "a character beyond ASCII stands outside plain quotes, or after a backslash. Write "
           "names in \"quotes\"");
  };
  int brackets = 0;
  int dots = 0;  // each in a key opens a table
  for (std::size_t at = 0; at < text.size(); ++at) {
    const char c = text[at];
    require_ascii(at);
    if (c == '"' || c == '\'') {
      const std::size_t end = end_of_string(text, at);
      for (; c == '"' && at < end; ++at) {
        if (at < text.size() && text[at] == '\\')
          require_ascii(text.find_first_not_of(" \t\r\n", ++at));
      }
      at = end;
    }
    if (c == '#') at = std::min(text.find('\n', at), text.size()) - 1;
    if (c == '[' || c == '{') ++brackets;
    if (c == ']' || c == '}') --brackets;
    if (c == '.') ++dots;
    if (c == ',' || c == '=' || c == '\n') dots = 0;
    if (std::max(brackets, dots) > kDeepest)
      fail(at, fmt::format("it is nested over {} deep, as no file of gridid's is. Check that it is "
                           "the right file",
                           kDeepest));
  }
  return text;
}

TextLines::TextLines(const std::filesystem::path& path)
    : name_(path.string()), text_(read_text_file(path)) {}

std::optional<std::string_view> TextLines::next() {
  const std::string_view text = text_;
  while (position_ < text.size()) {
    const std::size_t end = std::min(text.find_first_of("\r\n", position_), text.size());
    const std::string_view line = base::trim_blanks(text.substr(position_, end - position_));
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

}  // namespace gridid::io
