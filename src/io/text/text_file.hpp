#pragma once

#include <cstddef>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

namespace gridid::io {

/// Throws InputError.
[[nodiscard]] std::string read_bytes(const std::filesystem::path& path);

/// A whole file of UTF-8 or UTF-16, as UTF-8 without its byte-order mark. Throws InputError, also
/// if it is empty.
[[nodiscard]] std::string read_text_file(const std::filesystem::path& path);

/// The same of JSON or TOML, whose parsers recurse: it also throws if that is nested too deeply.
[[nodiscard]] std::string read_nested_text(const std::filesystem::path& path);

/// The lines of a small text file, and errors that say where in it they arose.
class TextLines {
 public:
  explicit TextLines(const std::filesystem::path& path);

  /// The next line that is not blank, trimmed. It lives as long as this object.
  [[nodiscard]] std::optional<std::string_view> next();
  /// Throws an InputError about the line last read.
  [[noreturn]] void fail(std::string_view problem) const;

 private:
  std::string name_;
  std::string text_;
  std::size_t position_ = 0;
  std::size_t line_ = 0;
};

}  // namespace gridid::io
