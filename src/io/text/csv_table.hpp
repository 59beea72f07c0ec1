#pragma once

#include <cstddef>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace gridid::io {

/// A CSV file with a header, small enough to hold whole. Throws InputError.
class CsvTable {
 public:
  explicit CsvTable(const std::filesystem::path& path);
  CsvTable(const CsvTable&) = delete;
  CsvTable& operator=(const CsvTable&) = delete;

  [[nodiscard]] const std::vector<std::string_view>& header() const { return header_; }
  /// The column of that lower-case name, in whatever case the file has it.
  [[nodiscard]] std::optional<std::size_t> column(std::string_view name) const;

  /// Moves to the next row that is not blank; false at the end.
  [[nodiscard]] bool next();
  [[nodiscard]] std::string_view cell(std::size_t column) const { return cells_[column]; }
  /// The cell as a finite number.
  [[nodiscard]] double number(std::size_t column) const;

  /// The file and the line last read.
  [[nodiscard]] std::string place() const;
  [[noreturn]] void fail(std::string_view problem) const;

 private:
  std::string name_;
  std::string text_;
  std::string_view rest_;
  std::size_t line_ = 0;
  char separator_ = ',';
  std::vector<std::string_view> header_;
  std::vector<std::string_view> cells_;
};

}  // namespace gridid::io
