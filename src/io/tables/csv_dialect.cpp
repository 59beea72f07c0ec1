#include "io/tables/csv_dialect.hpp"

#include <fast_float/fast_float.h>
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/tables/column_words.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/units.hpp"

namespace gridid::io {
namespace {

/// No measurement is larger. Instruments mark an overflow with values such as 9.9e37.
constexpr double kLargestMeasurement = 1e15;

}  // namespace

CsvDialect::CsvDialect(LineReader& reader, std::string file, const ReadOptions& options)
    : file_(std::move(file)), header_(find_header(reader, file_, options, first_rows_)) {
  for (const std::string& name : names())
    samples_.push_back({.words = words_of(name), .unit = std::string(split_unit(name).unit)});
  find_number_format(options.decimal);
  sample_columns();
}

void CsvDialect::fail(std::size_t line, std::string_view message) const {
  throw InputError(fmt::format("{}, line {}: {}", file_, line, message));
}

std::optional<std::size_t> CsvDialect::column(std::string_view list) const {
  std::optional<std::size_t> best;
  std::size_t best_rank = std::string_view::npos;
  for (std::size_t k = 0; k < samples_.size(); ++k) {
    const std::size_t rank = rank_among(samples_[k].words, list);
    if (rank >= best_rank) continue;
    best = k;
    best_rank = rank;
  }
  return best;
}

void CsvDialect::find_number_format(const std::string& given) {
  NumberSurvey survey;
  const std::optional<std::size_t> time = column(kTimeWords);
  each_first_row([&](const Cells& cells) {
    for (std::size_t k = 0; k < cells.size(); ++k) {
      if (k != time) survey.add(cells[k]);
    }
  });
  const std::optional<NumberFormat> format = survey.format(given);
  if (!format) {
    fail(header_.last_line + 1,
         "a comma in its numbers may mark decimals or thousands. Give --decimal comma or point");
  }
  format_ = *format;
}

void CsvDialect::sample_columns() {
  std::vector<bool> has_number(samples_.size());
  first_rows_.each([&](std::string_view line, std::size_t number) {
    if (!is_row(line, number)) return;
    const Cells cells = first_cells(line, samples_.size());
    for (std::size_t k = 0; k < cells.size(); ++k) {
      ColumnSample& sample = samples_[k];
      if (means_missing(cells[k])) continue;
      if (sample.first.empty()) sample.first = cells[k];
      const std::optional<CellValue> read = format_.value_in(cells[k]);
      if (!read) {
        if (!has_number[k] && sample.fault.empty())
          sample.fault = refusal(cells[k], number, k, "not a number");
        continue;
      }
      has_number[k] = true;
      sample.fault.clear();
      sample.is_complex = sample.is_complex || read->is_complex;
      if (sample.unit.empty()) sample.unit = read->unit;
    }
  });
}

bool CsvDialect::is_row(std::string_view line, std::size_t number) const {
  const bool is_comment =
      line.starts_with('#') && !line.starts_with("#N/A") && !line.starts_with("###");
  return number > header_.last_line && !is_blank_row(line) && !is_comment && line != "\x1A" &&
         std::ranges::count(header_.lines, base::trim_blanks(line)) == 0;
}

Cells CsvDialect::first_cells(std::string_view line, std::size_t count) const {
  Cells cells(count);
  fill_cells(line, cells);
  return cells;
}

void CsvDialect::fill_cells(std::string_view line, Cells& cells) const {
  for (std::string_view& cell : cells) {
    cell = take_cell(line, header_.separator);
    line.remove_prefix(std::min<std::size_t>(1, line.size()));
  }
}

Cells CsvDialect::all_cells(std::string_view line, std::size_t number) const {
  Cells cells = split_cells(line, header_.separator);
  const auto surplus = cells.begin() + std::min(std::ssize(cells), std::ssize(names()));
  check_width(number, cells.size(), std::any_of(surplus, cells.end(), [](std::string_view cell) {
                return !cell.empty();
              }));
  cells.resize(names().size());
  return cells;
}

std::string CsvDialect::refusal(std::string_view cell, std::size_t number, std::size_t column,
                                std::string_view problem) const {
  return fmt::format(
      "{}, line {}, column {} ({}): '{}' is {}. Write it like -1234{}5, or leave the cell empty if "
      "the value is missing.",
      file_, number, column + 1, quotable(names()[column]), quotable(cell), problem,
      format_.decimal);
}

CellValue CsvDialect::value_at(std::string_view cell, std::size_t number, std::size_t column,
                               std::string_view unit) const {
  std::optional<CellValue> read = format_.value_in(cell);
  if (!read) throw InputError(refusal(cell, number, column, "not a number"));
  if (!read->unit.empty() && !unit.empty()) {
    const std::optional<double> factor = conversion(read->unit, unit);
    if (!factor)
      throw InputError(
          refusal(cell, number, column, "not in " + quotable(unit) + " as the others are"));
    read->value *= *factor;
  }
  if (std::max(std::abs(read->value.real()), std::abs(read->value.imag())) > kLargestMeasurement)
    throw InputError(refusal(cell, number, column, "infinite or too large for a measurement"));
  return *read;
}

void CsvDialect::read_numbers(std::string_view line, std::size_t number,
                              const std::vector<std::ptrdiff_t>& places, double* numbers) const {
  const char separator = header_.separator;
  const fast_float::parse_options form(fast_float::chars_format::general, format_.decimal);
  const bool is_plain = format_.decimal != separator;
  const char* const end = line.data() + line.size();
  std::size_t column = 0;
  bool has_surplus = false;
  for (;; line.remove_prefix(1)) {
    const std::ptrdiff_t place = column < places.size() ? places[column] : -1;
    ++column;
    // Nearly every cell is a bare number, which needs no search for its end.
    double value = 0;
    const auto [stop, error] = fast_float::from_chars_advanced(line.data(), end, value, form);
    if (place >= 0 && is_plain && error == std::errc() && (stop == end || *stop == separator) &&
        std::abs(value) <= kLargestMeasurement) {
      line.remove_prefix(static_cast<std::size_t>(stop - line.data()));
      numbers[place] = value;
    } else if (const std::string_view cell = take_cell(line, separator); place >= 0) {
      const std::string& unit = samples_[column - 1].unit;
      const CellValue read = value_at(cell, number, column - 1, unit);
      if (read.is_complex || (unit.empty() && !read.unit.empty()))
        throw InputError(
            refusal(cell, number, column - 1, "no plain number as those above it are"));
      numbers[place] = read.value.real();
    } else if (column > places.size() && !cell.empty()) {
      has_surplus = true;
    }
    if (line.empty()) break;
  }
  if (column != places.size()) check_width(number, column, has_surplus);
}

void CsvDialect::check_width(std::size_t number, std::size_t cells, bool has_surplus) const {
  // Separators at the end of a line are only a spreadsheet's empty columns.
  const bool lacks_named =
      std::any_of(names().begin() + static_cast<std::ptrdiff_t>(std::min(cells, names().size())),
                  names().end(), [](const std::string& name) { return !name.empty(); });
  if (!lacks_named && !has_surplus) return;
  fail(number,
       fmt::format("{} cells, but the header has {}. {}", cells, names().size(),
                   lacks_named
                       ? "The line is truncated or has an unclosed quote; repair or remove it."
                       : "Look for a stray separator, a decimal comma or two joined lines."));
}

}  // namespace gridid::io
