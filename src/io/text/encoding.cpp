#include "io/text/encoding.hpp"

#include <fmt/core.h>
#include <iconv.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <utility>

#include "gridid/error.hpp"

namespace gridid::io {

bool is_utf8(std::string_view text) {
  if (std::ranges::all_of(text, [](unsigned char byte) { return byte < 0x80; })) return true;
  try {
    Transcoder same("", "UTF-8");
    return same.convert(text).size() == text.size();
  } catch (const InputError&) {
    return false;
  }
}

std::string wide_encoding_of(std::string_view start) {
  using namespace std::string_view_literals;
  if (start.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (start.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  const auto is_zero = [&](std::size_t k) { return k < start.size() && start[k] == '\0'; };
  // Without a mark, the zeros of two plain letters tell.
  if (start.starts_with("\xFF\xFE") || (!is_zero(0) && is_zero(1) && is_zero(3))) return "UTF-16LE";
  if (start.starts_with("\xFE\xFF") || (is_zero(0) && !is_zero(1) && is_zero(2))) return "UTF-16BE";
  return "";
}

Transcoder::Transcoder(std::string file, std::string encoding)
    : file_(std::move(file)), encoding_(std::move(encoding)) {
  iconv_t opened = iconv_open("UTF-8", encoding_.c_str());
  if (reinterpret_cast<std::intptr_t>(opened) == -1) {
    throw InputError(fmt::format("{}: '{}' is no encoding. Name one such as cp1250 (--encoding)",
                                 file_, encoding_));
  }
  converter_.reset(opened, &iconv_close);
}

std::string Transcoder::convert(std::string_view bytes) {
  begun_ += bytes;
  std::string text(4 * begun_.size(), '\0');
  char* in = begun_.data();
  char* out = text.data();
  std::size_t in_left = begun_.size();
  std::size_t out_left = text.size();
  if (iconv(converter_.get(), &in, &in_left, &out, &out_left) == static_cast<std::size_t>(-1) &&
      errno != EINVAL) {
    throw InputError(fmt::format("{}: this is not {} text. Save it as UTF-8, or give --encoding",
                                 file_, encoding_));
  }
  begun_.erase(0, begun_.size() - in_left);
  text.resize(text.size() - out_left);
  return text;
}

void Transcoder::finish() const {
  if (begun_.empty()) return;
  throw InputError(
      fmt::format("{}: the {} text is truncated. Copy the file again", file_, encoding_));
}

std::string as_utf8(std::string text, const std::string& file, const std::string& code_page) {
  if (is_utf8(text)) return text;
  return Transcoder(file, code_page.empty() ? kUsualCodePage : code_page).convert(text);
}

std::string code_page_notice(const std::string& file) {
  return fmt::format("{} is not UTF-8, and its names were read as {}; --encoding gives another",
                     file, kUsualCodePage);
}

}  // namespace gridid::io
