#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "io/tables/table_header.hpp"
#include "io/text/cell_values.hpp"

namespace gridid::io {

using Cells = std::vector<std::string_view>;

/// What the first rows show of a column.
struct ColumnSample {
  std::string words{};  ///< of its name, as `words_of` gives them
  std::string first{};  ///< its first cell that is not missing
  std::string unit{};   ///< after its name, or else after its numbers
  bool is_complex = false;
  std::string fault{};  ///< if it holds only text, the error of reading that as a number
};

/// How one CSV file is written: its header, separator and numbers. All members throw InputError.
class CsvDialect {
 public:
  /// Reads up to the header and some rows beyond.
  CsvDialect(LineReader& reader, std::string file, const ReadOptions& options);

  [[nodiscard]] const std::string& file() const { return file_; }
  [[nodiscard]] const TableHeader& header() const { return header_; }
  [[nodiscard]] const std::vector<std::string>& names() const { return header_.names; }
  [[nodiscard]] const Lines& first_rows() const { return first_rows_; }
  [[nodiscard]] const std::vector<ColumnSample>& samples() const { return samples_; }
  [[nodiscard]] const NumberFormat& format() const { return format_; }
  /// The column whose name comes earliest in a list for `rank_among`.
  [[nodiscard]] std::optional<std::size_t> column(std::string_view list) const;

  /// Not a blank line, a comment, or the header once more.
  [[nodiscard]] bool is_row(std::string_view line, std::size_t number) const;
  /// The first `count` cells. Those that the line lacks are empty.
  [[nodiscard]] Cells first_cells(std::string_view line, std::size_t count) const;
  /// The same into `cells`, whose size is the count.
  void fill_cells(std::string_view line, Cells& cells) const;
  /// One for each column.
  [[nodiscard]] Cells all_cells(std::string_view line, std::size_t number) const;
  /// Calls `visit(cells)` for each of the first rows.
  template <class Visit>
  void each_first_row(Visit visit) const {
    first_rows_.each([&](std::string_view line, std::size_t number) {
      if (is_row(line, number)) visit(first_cells(line, names().size()));
    });
  }
  /// Calls `visit(line, number)` for each row of the file. Returns whether the last one has a line
  /// end.
  template <class Visit>
  [[nodiscard]] bool each_row(const InputFile& file, Visit visit) const {
    constexpr std::size_t kLinesInCache = 64;
    bool is_whole = true;
    LineReader reader(file);
    for (Lines lines = reader.read(kLinesInCache); lines.count > 0;
         lines = reader.read(kLinesInCache)) {
      lines.each([&](std::string_view line, std::size_t number) {
        if (!is_row(line, number)) return;
        is_whole = number + 1 < lines.first + lines.count || lines.text.ends_with('\n');
        visit(line, number);
      });
    }
    return is_whole;
  }

  /// Puts each column's real number at `places[column]` in `numbers`, unless that is negative.
  void read_numbers(std::string_view line, std::size_t number,
                    const std::vector<std::ptrdiff_t>& places, double* numbers) const;
  /// In `unit`, which the cell's own must convert to.
  [[nodiscard]] CellValue value_at(std::string_view cell, std::size_t number, std::size_t column,
                                   std::string_view unit) const;

  [[noreturn]] void fail(std::size_t line, std::string_view message) const;

 private:
  void find_number_format(const std::string& given);
  void sample_columns();
  void check_width(std::size_t number, std::size_t cells, bool has_surplus) const;
  [[nodiscard]] std::string refusal(std::string_view cell, std::size_t number, std::size_t column,
                                    std::string_view problem) const;

  std::string file_;
  Lines first_rows_;
  TableHeader header_;
  NumberFormat format_;
  std::vector<ColumnSample> samples_;
};

}  // namespace gridid::io
