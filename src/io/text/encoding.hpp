#pragma once

#include <memory>
#include <string>
#include <string_view>

// Text in other encodings than UTF-8.
namespace gridid::io {

inline constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";
inline constexpr const char* kUsualCodePage = "windows-1252";

[[nodiscard]] bool is_utf8(std::string_view text);

/// `UTF-16LE` or the like if a file that starts so is in a wide encoding, else empty.
[[nodiscard]] std::string wide_encoding_of(std::string_view start);

/// Turns bytes into UTF-8, however they are cut up. Throws InputError.
class Transcoder {
 public:
  Transcoder(std::string file, std::string encoding);

  [[nodiscard]] std::string convert(std::string_view bytes);
  /// Throws if the bytes ended within a character.
  void finish() const;

 private:
  std::string file_;
  std::string encoding_;
  std::shared_ptr<void> converter_;
  std::string begun_;
};

/// The text itself if it is UTF-8, or else what it says in the code page, by default the usual one.
[[nodiscard]] std::string as_utf8(std::string text, const std::string& file,
                                  const std::string& code_page = "");

/// What to tell of a name that `as_utf8` had to guess.
[[nodiscard]] std::string code_page_notice(const std::string& file);

}  // namespace gridid::io
