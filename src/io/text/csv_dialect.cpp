#include "io/text/csv_dialect.hpp"

#include <fast_float/fast_float.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/recordings/column_names.hpp"
#include "io/text/csv_cells.hpp"

namespace gridid::io {
namespace {

constexpr std::size_t kMostTitleLines = 200;
constexpr std::size_t kMostColumns = 200000;
constexpr std::size_t kRowsSurveyed = 32;
/// No measurement is larger. Instruments mark an overflow with values such as 9.9e37.
constexpr double kLargest = 1e15;
constexpr std::string_view kDigits = "0123456789";

bool has_digit(std::string_view text) {
  return text.find_first_of(kDigits) != std::string_view::npos;
}

bool means_missing(std::string_view cell) {
  constexpr std::array<std::string_view, 11> kSpellings = {
      "", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "#nv"};
  return cell.size() < 5 && std::ranges::count(kSpellings, base::ascii_lowercase(cell)) > 0;
}

/// Whether the mark can be that between thousands: it always has three digits after it, and some
/// before.
bool groups_thousands(std::string_view cell, char mark) {
  const std::size_t first = cell.find(mark);
  const std::size_t digit = cell.find_first_of(kDigits);
  if (first == std::string_view::npos || digit > first || first - digit > 3 || cell[digit] == '0')
    return false;
  for (std::size_t at = first; at != std::string_view::npos; at = cell.find(mark, at + 1)) {
    if (std::min(cell.find_first_not_of(kDigits, at + 1), cell.size()) != at + 4) return false;
  }
  return true;
}

}  // namespace

CsvDialect::CsvDialect(LineReader& reader, std::string file, const ReadOptions& options,
                       Lines& first_rows)
    : file_(std::move(file)) {
  find_header(reader, options);
  first_rows = reader.read(kRowsSurveyed);
  take_units(first_rows, options);
  find_time_columns(first_rows);
  find_decimal_mark(first_rows, options.decimal);
}

void CsvDialect::fail(std::size_t line, std::string_view message) const {
  throw InputError(fmt::format("{}, line {}: {}", file_, line, message));
}

std::vector<std::string_view> CsvDialect::cells_of(std::string_view line) const {
  std::vector<std::string_view> cells;
  for (; cells.size() <= kMostColumns; line.remove_prefix(1)) {
    cells.push_back(take_cell(line, separator_));
    if (line.empty()) break;
  }
  return cells;
}

std::optional<std::size_t> CsvDialect::column(std::initializer_list<std::string_view> names) const {
  for (const std::string_view name : names) {
    const auto found = std::ranges::find_if(names_, [&](const std::string& own) {
      const std::string_view plain = split_unit(own).name;
      return plain.size() == name.size() && base::ascii_lowercase(plain) == name;
    });
    if (found != names_.end()) return found - names_.begin();
  }
  return std::nullopt;
}

bool CsvDialect::is_header() const {
  const auto phasors = std::ranges::count_if(names_, [](const std::string& name) {
    return parse_column_name(name) || resembles_phasor_column(name);
  });
  return phasors >= 2 || (names_.size() >= 2 && column({"value"}));
}

void CsvDialect::find_header(LineReader& reader, const ReadOptions& options) {
  // Where no name is known, the header is the last line of words before the numbers.
  Lines words;
  for (Lines line = reader.read(1); line.count > 0 && line.first <= kMostTitleLines;
       line = reader.read(1)) {
    if (line.text.find('\0') != std::string::npos) {
      fail(line.first,
           "this is binary data, in no format that gridid reads. Save the recording as CSV.");
    }
    if (is_blank_row(line.text)) continue;
    header_ = base::trim_blanks(line.text);
    header_line_ = line.first;
    const std::string text =
        as_utf8(line.text.substr(line.text.starts_with('#') ? 1 : 0), file_, options.encoding);
    separator_ = std::max({',', ';', '\t', '|'}, [&](char a, char b) {
      return std::ranges::count(text, a) < std::ranges::count(text, b);
    });
    const std::vector<std::string_view> cells = cells_of(text);
    if (cells.size() > kMostColumns)
      fail(line.first, fmt::format("over {} columns. Split the recording", kMostColumns));
    const auto numbers = std::ranges::count_if(cells, [](std::string_view cell) {
      return has_digit(cell) &&
             cell.find_first_not_of("0123456789+-.,eE") == std::string_view::npos;
    });
    if (cells.size() == names_.size() && cells.size() > 2 && 2 * numbers > std::ssize(cells)) break;
    names_.clear();
    for (const std::string_view cell : cells) names_.push_back(csv_text(cell));
    if (!is_utf8(line.text) && options.encoding.empty()) notices_ = {code_page_notice(file_)};
    words = line;
    if (!line.text.ends_with('\n')) {
      fail(line.first,
           "the file ends within this line, so it is truncated or no recording. A recording "
           "needs a header line and a row for each instant.");
    }
    if (is_header()) return;
  }
  if (words.count == 0) {
    throw InputError(
        file_ + ": the file is empty. A recording needs a header line and a row for each instant.");
  }
  header_ = base::trim_blanks(words.text);
  header_line_ = words.first;
}

void CsvDialect::take_units(const Lines& rows, const ReadOptions& options) {
  const std::string line =
      as_utf8(rows.text.substr(0, rows.text.find('\n')), file_, options.encoding);
  if (has_digit(line) || rows.first != header_line_ + 1) return;
  const std::vector<std::string_view> cells = cells_of(line);
  if (cells.size() != names_.size() || std::ranges::all_of(cells, means_missing)) return;
  for (std::size_t k = 0; k < cells.size(); ++k) {
    const std::string_view unit = split_unit(cells[k]).unit;
    if (!means_missing(cells[k])) names_[k] += fmt::format(" [{}]", unit.empty() ? cells[k] : unit);
  }
  ++header_line_;
}

void CsvDialect::find_time_columns(const Lines& rows) {
  const auto hours = column({"hour"});
  const auto date = column({"date", "day"});
  auto time = column({"time", "timestamp", "time stamp", "time_stamp", "datetime", "date time",
                      "date/time", "date_time", "time_utc", "time utc", "timestamp_utc", "utc",
                      "epoch", "time_s", "time_ms", "time_us", "time_ns", "t", "ts"});
  std::vector<std::string_view> first;
  rows.each([&](std::string_view line, std::size_t number) {
    if (first.empty() && is_row(line, number)) first = cells_of(line);
  });
  first.resize(names_.size());
  if (!time && !date) {
    // A first column of any name is the time if it looks like one, which a row's number does not.
    const std::optional<base::Stamp> stamp = base::parse_stamp(first[0]);
    const bool is_time = stamp && (stamp->form != base::Stamp::Form::number || stamp->value > 1e8);
    if (is_time && !parse_column_name(names_[0])) time = 0;
  }
  has_hours_ = hours && time && split_unit(names_[*time]).unit == "sec";
  if (has_hours_) time_columns_.push_back(*hours);
  if (!has_hours_ && date && (!time || first[*time].find(':') < 3)) time_columns_.push_back(*date);
  if (!time) return;
  time_columns_.push_back(*time);
  const std::string name = base::ascii_lowercase(names_[*time]);
  for (const char* unit : {"ms", "us", "ns"}) {
    if (split_unit(name).unit == unit || name.ends_with(std::string("_") + unit)) time_unit_ = unit;
  }
  if (split_unit(name).unit == "µs") time_unit_ = "us";
}

void CsvDialect::find_decimal_mark(const Lines& rows, const std::string& given) {
  bool has_comma = false;
  bool has_point = false;
  std::array<bool, 2> is_decimal{};  // shown for the point, and for the comma
  rows.each([&](std::string_view line, std::size_t number) {
    if (!is_row(line, number)) return;
    const std::vector<std::string_view> cells = cells_of(line);
    for (std::size_t k = 0; k < std::min(cells.size(), names_.size()); ++k) {
      const std::string_view cell = cells[k];
      const std::size_t last = cell.find_last_of(".,");
      if (last == std::string_view::npos ||
          cell.find_first_not_of("0123456789+-.,eE") != std::string_view::npos ||
          std::ranges::count(cell, cell[last]) > 1 || std::ranges::count(time_columns_, k) > 0) {
        continue;
      }
      has_comma = has_comma || cell.find(',') != std::string_view::npos;
      has_point = has_point || cell.find('.') != std::string_view::npos;
      if (!groups_thousands(cell, cell[last]) || cell.find_first_of(".,") != last)
        is_decimal.at(cell[last] == ',' ? 1 : 0) = true;
    }
  });
  if (given.empty() && has_comma && is_decimal[0] == is_decimal[1]) {
    fail(header_line_ + 1,
         "a comma in its numbers may mark decimals or thousands. Give --decimal comma or point");
  }
  decimal_ = (given.empty() ? is_decimal[1] : given == "comma") ? ',' : '.';
  has_thousands_ = decimal_ == ',' ? has_point : has_comma;
}

bool CsvDialect::is_row(std::string_view line, std::size_t number) const {
  return number > header_line_ && !is_blank_row(line) && !line.starts_with('#') && line != "\x1A" &&
         base::trim_blanks(line) != header_;
}

std::optional<base::Stamp> CsvDialect::stamp_in(std::string_view line, std::size_t number) const {
  std::array<std::string, 2> parts;
  std::size_t found = 0;
  for (std::size_t k = 0; found < time_columns_.size() && !line.empty(); ++k) {
    const std::string_view cell = take_cell(line, separator_);
    line.remove_prefix(std::min<std::size_t>(1, line.size()));
    const auto place = std::ranges::find(time_columns_, k);
    if (place == time_columns_.end()) continue;
    if (means_missing(cell)) return base::Stamp{};
    if (!has_digit(cell)) {
      fail(number,
           fmt::format("'{}' is not a time. Remove rows that are not samples, such as totals.",
                       quotable(cell)));
    }
    parts.at(place - time_columns_.begin()) = cell;
    ++found;
  }
  if (found == 0) return base::Stamp{};
  const std::optional<double> first = number_in(parts[0]);
  if (has_hours_ && first) {
    return base::Stamp{base::Stamp::Form::number, 3600 * *first + number_in(parts[1]).value_or(0)};
  }
  if (first && found == 1) return base::Stamp{base::Stamp::Form::number, *first};
  return base::parse_stamp(found == 2 ? parts[0] + ' ' + parts[1] : parts[0]);
}

std::optional<double> CsvDialect::number_in(std::string_view cell) const {
  if (means_missing(cell)) return std::numeric_limits<double>::quiet_NaN();
  std::string text(cell.substr(cell.starts_with('+') && !cell.starts_with("+-") ? 1 : 0));
  if (text.starts_with("−")) text.replace(0, std::string_view("−").size(), "-");
  const char thousands = decimal_ == ',' ? '.' : ',';
  if (text.find(thousands) != std::string::npos) {
    const bool is_plain = has_thousands_ || text.find(decimal_) != std::string::npos;
    if (!is_plain || !groups_thousands(text, thousands)) return std::nullopt;
    std::erase(text, thousands);
  }
  std::ranges::replace(text, decimal_, '.');
  double value = 0;
  const auto [stop, error] = fast_float::from_chars(text.data(), text.data() + text.size(), value);
  if (error == std::errc::invalid_argument || stop != text.data() + text.size())
    return std::nullopt;
  return value;
}

void CsvDialect::read_numbers(std::string_view line, std::size_t number,
                              const std::vector<std::ptrdiff_t>& places, double* numbers) const {
  const fast_float::parse_options form(fast_float::chars_format::general, decimal_);
  const char* const end = line.data() + line.size();
  std::size_t column = 0;
  std::size_t filled = 0;
  for (;; line.remove_prefix(1)) {
    const std::ptrdiff_t place = column < places.size() ? places[column] : -1;
    ++column;
    // Nearly every cell is a bare number, which needs no search for its end.
    double value = 0;
    const auto [stop, error] = fast_float::from_chars_advanced(line.data(), end, value, form);
    if (place >= 0 && decimal_ != separator_ && error == std::errc() &&
        (stop == end || *stop == separator_) && std::abs(value) <= kLargest) {
      line.remove_prefix(static_cast<std::size_t>(stop - line.data()));
      numbers[place] = value;
    } else if (const std::string_view cell = take_cell(line, separator_); place >= 0) {
      const std::optional<double> read = number_in(cell);
      if (!read || std::abs(*read) > kLargest) {
        throw InputError(fmt::format(
            "{}, line {}, column {} ({}): '{}' is {}. Write it like -1234{}5, or leave the cell "
            "empty if the value is missing.",
            file_, number, column, names_[column - 1], quotable(cell),
            read ? "infinite or too large for a measurement" : "not a number", decimal_));
      }
      numbers[place] = *read;
    } else if (column > places.size() && !cell.empty()) {
      filled = column;
    }
    if (line.empty()) break;
  }
  // Separators at the end of a line are only a spreadsheet's empty columns.
  const bool lacks_named =
      std::any_of(names_.begin() + static_cast<std::ptrdiff_t>(std::min(column, names_.size())),
                  names_.end(), [](const std::string& name) { return !name.empty(); });
  if (lacks_named || filled > 0) {
    fail(number,
         fmt::format("{} cells, but the header has {}. {}", column, names_.size(),
                     lacks_named
                         ? "The line is truncated or has an unclosed quote; repair or remove it."
                         : "Look for a stray separator, a decimal comma or two joined lines."));
  }
}

}  // namespace gridid::io
