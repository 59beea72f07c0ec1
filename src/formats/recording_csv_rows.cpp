#include "formats/recording_csv_rows.hpp"

#include <fast_float/fast_float.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numbers>

#include "formats/csv_cells.hpp"
#include "formats/timestamp.hpp"
#include "gridid/error.hpp"

namespace gridid {
namespace {

constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();
/// No measurement is larger. Instruments mark an overflow with values such as 9.9e37.
constexpr double kLargest = 1e15;

bool means_missing(std::string_view cell) {
  constexpr std::array<std::string_view, 7> kSpellings = {"",    "nan",  "-nan", "na",
                                                          "n/a", "#n/a", "null"};
  return std::find(kSpellings.begin(), kSpellings.end(), ascii_lowercase(cell)) != kSpellings.end();
}

class RowParser {
 public:
  explicit RowParser(const RecordingHeader& header)
      : header_(header), numbers_(header.names.size()) {}

  void parse(std::string_view text, std::size_t line, SampleBlock& block, Eigen::Index row) {
    line_ = line;
    time_ = kMissing;
    if (!text.ends_with('\n') && !text.ends_with('\r')) {
      // A number that lost its last digits still reads as a number.
      fail(
          "the last line has no line end, so the file may be truncated. Copy the file again or "
          "remove this line; if it is complete, add a line end.");
    }
    while (text.ends_with('\n') || text.ends_with('\r')) text.remove_suffix(1);
    read_cells(text);
    block.times(row) = time_;
    Eigen::Index channel = 0;
    for (const ColumnPair& pair : header_.pairs) block.values(row, channel++) = phasor(pair);
  }

 private:
  [[noreturn]] void fail(std::string_view message) const {
    throw InputError(fmt::format("{}, line {}: {}", header_.layout.name, line_, message));
  }

  [[noreturn]] void fail(std::size_t column, std::string_view message) const {
    throw InputError(fmt::format("{}, line {}, column {} ({}): {}", header_.layout.name, line_,
                                 column + 1, header_.names[column], message));
  }

  void read_cells(std::string_view rest) {
    const std::size_t expected = numbers_.size();
    std::size_t column = 0;
    for (;; rest.remove_prefix(1)) {
      if (column < expected && header_.roles[column] == ColumnRole::phasor) {
        numbers_[column] = take_number(rest, column);
      } else {
        const std::string_view cell = take_cell(rest, header_.separator);
        if (column < expected && header_.roles[column] == ColumnRole::time) {
          time_ = time_of(cell, column);
        }
      }
      ++column;
      if (rest.empty()) break;
    }
    if (column != expected) {
      fail(fmt::format("{} cells, but the header has {}. {}", column, expected,
                       column < expected
                           ? "The line is truncated or has an unclosed quote; repair or remove it."
                           : "Look for a stray separator, a decimal comma or two joined lines."));
    }
  }

  /// A date in an unknown form only leaves the time unknown. A word marks a row that is no sample.
  [[nodiscard]] double time_of(std::string_view cell, std::size_t column) const {
    if (cell.find_first_of("0123456789") == std::string_view::npos && !means_missing(cell)) {
      fail(column,
           fmt::format(
               "'{}' is not a time. Remove rows that are not samples, such as units or totals.",
               quotable(cell)));
    }
    return parse_timestamp(cell).value_or(kMissing);
  }

  double take_number(std::string_view& rest, std::size_t column) const {
    // Nearly every cell is a bare number, which needs no search for its end.
    double value = 0;
    const char* const end = rest.data() + rest.size();
    const auto [stop, error] = fast_float::from_chars(rest.data(), end, value);
    if (error == std::errc() && (stop == end || *stop == header_.separator) &&
        std::abs(value) <= kLargest) {
      rest.remove_prefix(static_cast<std::size_t>(stop - rest.data()));
      return value;
    }
    return unusual_number(take_cell(rest, header_.separator), column);
  }

  [[nodiscard]] double unusual_number(std::string_view cell, std::size_t column) const {
    if (means_missing(cell)) return kMissing;
    const bool has_plus = cell.starts_with('+') && !cell.starts_with("+-");
    double value = 0;
    const char* const end = cell.data() + cell.size();
    const auto [stop, error] = fast_float::from_chars(cell.data() + (has_plus ? 1 : 0), end, value);
    if (error == std::errc::invalid_argument || stop != end) {
      fail(column, fmt::format("'{}' is not a number. Write it like -1234.5, or leave the cell "
                               "empty if the value is missing.",
                               quotable(cell)));
    }
    if (std::abs(value) > kLargest) {
      fail(column, fmt::format("'{}' is infinite or too large for a measurement. Leave the cell "
                               "empty if the value is missing.",
                               quotable(cell)));
    }
    return value;
  }

  [[nodiscard]] std::complex<double> phasor(const ColumnPair& pair) const {
    const double first = numbers_[pair.first];
    const double second = numbers_[pair.second];
    if (pair.polar && first < 0) {
      fail(pair.first, fmt::format("the magnitude {} is negative. Check that the column holds "
                                   "magnitudes, and leave a missing one empty.",
                                   first));
    }
    if (std::isnan(first) || std::isnan(second)) return {kMissing, kMissing};
    if (pair.polar) return std::polar(first, second * (std::numbers::pi / 180));
    return {first, second};
  }

  const RecordingHeader& header_;
  std::size_t line_ = 0;
  double time_ = kMissing;
  std::vector<double> numbers_;  ///< of each column of the current line
};

}  // namespace

SampleBlock parse_recording_rows(const Lines& lines, const RecordingHeader& header) {
  const auto most = static_cast<Eigen::Index>(lines.count);
  SampleBlock block{Eigen::VectorXd(most), Eigen::MatrixXcd(most, std::ssize(header.pairs))};
  RowParser parser(header);
  Eigen::Index rows = 0;
  std::string_view rest = lines.text;
  for (std::size_t line = lines.first; !rest.empty(); ++line) {
    const std::string_view text = rest.substr(0, std::min(rest.find('\n'), rest.size()) + 1);
    rest.remove_prefix(text.size());
    if (!is_blank_row(text)) parser.parse(text, line, block, rows++);
  }
  block.times.conservativeResize(rows);
  block.values.conservativeResize(rows, Eigen::NoChange);
  return block;
}

}  // namespace gridid
