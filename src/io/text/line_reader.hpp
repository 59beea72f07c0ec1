#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "io/text/encoding.hpp"

struct gzFile_s;

namespace gridid::io {

/// Whole lines, each with a line feed. Only the last line of a file can lack its own.
struct Lines {
  std::string text;
  std::size_t first = 1;  ///< number of the first line in the file
  std::size_t count = 0;

  /// Calls `visit(line, number)` for each, without its end.
  template <class Visit>
  void each(Visit visit) const {
    std::string_view rest = text;
    for (std::size_t number = first; !rest.empty(); ++number) {
      std::string_view line = rest.substr(0, rest.find('\n'));
      rest.remove_prefix(std::min(line.size() + 1, rest.size()));
      while (line.ends_with('\r')) line.remove_suffix(1);
      visit(line, number);
    }
  }
};

/// A file, or what was unpacked from one.
struct InputFile {
  std::string name;  ///< for messages
  std::filesystem::path path = name;
  std::shared_ptr<void> keeper{};  ///< of a temporary file
};

/// Throws if so many bytes have come of so few that they cannot be a recording.
void check_unpacking(const std::string& place, double unpacked, double packed);

/// Cuts text into runs of lines. It may be gzip-compressed, in UTF-16, and have any line ends.
/// Throws InputError.
class LineReader {
 public:
  explicit LineReader(const InputFile& file);
  /// Of standard input, which ends when `stop` is set.
  explicit LineReader(const std::atomic<bool>* stop);

  /// Fewer than `count` lines only at the end of a file, or if no more have come yet.
  [[nodiscard]] Lines read(std::size_t count);
  /// Whether `read` may have to wait.
  [[nodiscard]] bool is_live() const { return !file_; }
  /// The share of the file's bytes that is read.
  [[nodiscard]] double done() const;

 private:
  struct Closer {
    void operator()(gzFile_s* file) const;
  };

  /// Appends more text; false at its end.
  bool fill(std::string& text, std::size_t line);
  bool fill_from_file(std::string& text, std::size_t line);
  void normalise(std::string& text, std::size_t from);

  std::string name_;
  std::uintmax_t bytes_ = 0;
  std::unique_ptr<gzFile_s, Closer> file_;  ///< null for standard input
  const std::atomic<bool>* stop_ = nullptr;
  std::optional<Transcoder> wide_;
  bool has_begun_ = false;
  std::optional<bool> has_bare_returns_;  ///< as its line ends; unknown before the first
  std::string ahead_;                     ///< read but not handed out
  std::size_t next_line_ = 1;
  std::size_t capacity_ = 0;  ///< that the last run needed
};

}  // namespace gridid::io
