#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/timestamp.hpp"
#include "gridid/recording.hpp"
#include "io/text/line_reader.hpp"

namespace gridid::io {

/// How one CSV file is written: its header, separator, decimal mark and columns of time. All
/// members throw InputError.
class CsvDialect {
 public:
  /// Reads up to the header and some rows beyond, which it leaves in `first_rows`.
  CsvDialect(LineReader& reader, std::string file, const ReadOptions& options, Lines& first_rows);

  [[nodiscard]] const std::string& file() const { return file_; }
  [[nodiscard]] const std::vector<std::string>& names() const { return names_; }
  [[nodiscard]] const std::vector<std::string>& notices() const { return notices_; }
  /// The last line that is not a row.
  [[nodiscard]] std::size_t header_line() const { return header_line_; }
  /// The first column that has one of these lower-case names, with or without a unit.
  [[nodiscard]] std::optional<std::size_t> column(
      std::initializer_list<std::string_view> names) const;
  [[nodiscard]] const std::vector<std::size_t>& time_columns() const { return time_columns_; }
  /// As `ReadOptions::time_unit`, if the header states it.
  [[nodiscard]] const std::string& time_unit() const { return time_unit_; }

  /// Not a blank line, a comment, or the header once more.
  [[nodiscard]] bool is_row(std::string_view line, std::size_t number) const;
  /// Empty if its time is written in an unknown way.
  [[nodiscard]] std::optional<base::Stamp> stamp_in(std::string_view line,
                                                    std::size_t number) const;
  /// Puts each column's number at `places[column]` in `numbers`, unless that is negative.
  void read_numbers(std::string_view line, std::size_t number,
                    const std::vector<std::ptrdiff_t>& places, double* numbers) const;
  [[nodiscard]] std::vector<std::string_view> cells_of(std::string_view line) const;
  /// NaN if it is missing, and empty if it is no number.
  [[nodiscard]] std::optional<double> number_in(std::string_view cell) const;

  [[noreturn]] void fail(std::size_t line, std::string_view message) const;

 private:
  [[nodiscard]] bool is_header() const;
  void find_header(LineReader& reader, const ReadOptions& options);
  void take_units(const Lines& rows, const ReadOptions& options);
  void find_decimal_mark(const Lines& rows, const std::string& given);
  void find_time_columns(const Lines& rows);

  std::string file_;
  std::string header_;
  std::size_t header_line_ = 0;
  char separator_ = ',';
  char decimal_ = '.';
  bool has_thousands_ = false;
  std::vector<std::string> names_;
  std::vector<std::size_t> time_columns_;  ///< one; or a date and a time; or hours and seconds
  bool has_hours_ = false;
  std::string time_unit_;
  std::vector<std::string> notices_;
};

/// What historians call the column that names the signal of a row.
inline const std::initializer_list<std::string_view> kSignalColumns{
    "signal",   "tag",         "point",       "pointtag",    "point tag", "tagname",
    "tag name", "tag_name",    "signal name", "signal_name", "channel",   "variable",
    "name",     "measurement", "signalid",    "signal_id",   "id"};

}  // namespace gridid::io
