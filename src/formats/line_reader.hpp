#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <string>

struct gzFile_s;

namespace gridid {

/// Whole lines with their line ends. Only the last line of a file can lack its own.
struct Lines {
  std::string text;
  std::size_t first = 1;  ///< number of the first line in the file
  std::size_t count = 0;
};

/// Cuts a text file, plain or gzip-compressed, into runs of lines. Throws InputError.
class LineReader {
 public:
  explicit LineReader(const std::filesystem::path& path);

  /// Fewer than `count` lines only at the end of the file.
  [[nodiscard]] Lines read(std::size_t count);
  /// The share of the file's bytes that is read.
  [[nodiscard]] double done() const;

 private:
  struct Closer {
    void operator()(gzFile_s* file) const;
  };

  /// Appends more of the file; false at its end.
  bool fill(std::string& text, std::size_t line);

  std::string name_;
  std::uintmax_t bytes_ = 0;
  std::unique_ptr<gzFile_s, Closer> file_;
  std::string ahead_;  ///< read from the file but not handed out
  std::size_t next_line_ = 1;
  std::size_t capacity_ = 0;  ///< that the last run needed
};

}  // namespace gridid
