#include "io/tables/table_header.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <set>
#include <span>
#include <utility>

#include "base/text.hpp"
#include "base/timestamp.hpp"
#include "gridid/error.hpp"
#include "io/recordings/channel_names.hpp"
#include "io/tables/column_words.hpp"
#include "io/text/cell_values.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/units.hpp"

namespace gridid::io {
namespace {

constexpr std::size_t kMostTitleLines = 200;
constexpr std::size_t kMostHeaderRows = 5;
constexpr std::size_t kMostColumns = 200000;
constexpr std::size_t kRowsSurveyed = 32;

using Names = std::vector<std::string>;

struct TopLine {
  Lines raw;
  char separator = ',';
  Names cells{};  ///< none if it is blank
  bool is_data = false;
};

bool is_date(std::string_view cell) {
  constexpr std::size_t kShortestDate = 6;
  const auto stamp = cell.size() < kShortestDate ? std::nullopt : base::parse_stamp(cell);
  return stamp && stamp->form != base::Stamp::Form::number;
}

bool is_value(std::string_view cell) {
  return has_digit(cell) &&
         (cell.find_first_not_of("0123456789+-.,eE ") == std::string_view::npos ||
          NumberFormat{}.value_in(cell) || NumberFormat{','}.value_in(cell));
}

bool holds_data(const Names& cells) {
  constexpr std::size_t kCellsSeen = 64;
  const std::span some(cells.data(), std::min(cells.size(), kCellsSeen));
  const auto filled = std::ssize(some) - std::ranges::count_if(some, means_missing);
  return 2 * std::ranges::count_if(some, is_value) > filled || std::ranges::any_of(some, is_date);
}

bool has_known_names(const Names& cells) {
  int phasors = 0;
  for (const std::string& name : cells) {
    const std::optional<ChannelName> known = parse_channel_name(name);
    const bool is_phasor = known && (known->part || known->phase.conductor != Conductor::unnamed);
    phasors += is_phasor || resembles_phasor_column(name) ? 1 : 0;
    if (phasors == 2 || (cells.size() >= 2 && is_among(words_of(name), kValueWords))) return true;
  }
  return false;
}

/// Mostly units, or the dashes of columns that have none.
bool is_row_of_units(const Names& cells) {
  const auto is_unit = [](const std::string& cell) {
    const std::string_view inner = split_unit(cell).name.empty() ? split_unit(cell).unit : cell;
    return inner == "-" || parse_unit(inner) ||
           is_among(base::ascii_lowercase(inner), "hz|w|kw|mw|var|kvar|mvar|kva|%|s|ms|utc");
  };
  // A is also a phase, and V a quantity.
  const auto is_word = [](const std::string& cell) { return is_among(cell, "B|C|I"); };
  const auto filled = std::ssize(cells) - std::ranges::count(cells, "");
  return 2 * std::ranges::count_if(cells, is_unit) > filled && std::ranges::none_of(cells, is_word);
}

/// A merged cell of a spreadsheet is written in its first column only.
Names joined_rows(std::span<const TopLine* const> rows, std::span<const TopLine* const> all) {
  Names names(all.front()->cells.size());
  std::vector<bool> is_time(names.size());
  for (const TopLine* row : all) {
    for (std::size_t k = 0; k < names.size(); ++k) {
      const std::string words = words_of(row->cells[k]);
      if (words.size() < 2 || !(is_among(words, kTimeWords) || is_among(words, kDateWords)))
        continue;
      names[k] = row->cells[k];
      is_time[k] = true;
    }
  }
  for (const TopLine* row : rows) {
    std::string_view spanning;
    for (std::size_t k = 0; k < names.size(); ++k) {
      if (is_time[k]) continue;
      const std::string& cell = row->cells[k];
      const bool is_blank = cell.empty() || cell.starts_with("Unnamed: ");
      if (!is_blank || row == rows.back()) spanning = is_blank ? std::string_view() : cell;
      if (spanning.empty() || (is_blank && rows.back()->cells[k].empty())) continue;
      names[k] += fmt::format("{}{}", names[k].empty() ? "" : " ", spanning);
    }
  }
  return names;
}

/// How well the names do as a header: by their number of distinct phasors, and then by whether they
/// have buses.
std::pair<std::size_t, bool> merit_of(const Names& names) {
  std::map<std::string, std::set<int>> parts;
  std::map<std::string, int> columns;  // by bus
  for (const std::string& name : names) {
    const std::optional<ChannelName> known = parse_channel_name(name);
    if (!known || known->phase.conductor != Conductor::phase) continue;
    parts[fmt::format("{}{}{}", static_cast<int>(known->quantity), known->phase.letter, known->bus)]
        .insert(known->part ? static_cast<int>(*known->part) : -1);
    ++columns[known->bus];
  }
  std::size_t merit = 0;
  for (const auto& [phasor, own] : parts) merit += own.size() > 1 ? 3 : own.contains(-1) ? 1 : 0;
  const auto is_bus = [](const auto& entry) { return !entry.first.empty() && entry.second > 1; };
  return {merit, merit > 0 && std::ranges::all_of(columns, is_bus)};
}

class HeaderFinder {
 public:
  HeaderFinder(LineReader& reader, const std::string& file, const ReadOptions& options)
      : reader_(reader), file_(file), options_(options) {}

  TableHeader run(Lines& first_rows) && {
    read_top();
    if (!known_) known_ = line_above_data();
    const TopLine& main = top_[*known_];
    if (!main.raw.text.ends_with('\n')) {
      fail(main,
           "the file ends within this line, so it is truncated or no recording. A recording "
           "needs a header line and a row for each instant.");
    }
    header_.separator = main.separator;
    std::size_t first = *known_;
    std::size_t end = first + 1;
    while (end < top_.size() && continues_header(top_[end])) ++end;
    while (first > 0 && *known_ - first < kMostHeaderRows && may_head(top_[first - 1])) --first;
    name_columns(first, end);
    header_.last_line = top_[end - 1].raw.first + top_[end - 1].raw.count - 1;
    first_rows = {.text = {}, .first = header_.last_line + 1};
    for (std::size_t k = end; k < top_.size(); ++k) append(first_rows, top_[k].raw);
    if (first_rows.count == 0 || !reader_.is_live())
      append(first_rows, reader_.read(kRowsSurveyed));
    account_for_title(end);
    return std::move(header_);
  }

 private:
  [[noreturn]] void fail(const TopLine& line, std::string_view message) const {
    throw InputError(fmt::format("{}, line {}: {}", file_, line.raw.first, message));
  }

  static void append(Lines& lines, const Lines& more) {
    lines.text += more.text;
    lines.count += more.count;
  }

  /// Up to the first row below known names; without any, up to a run of rows.
  void read_top() {
    constexpr std::size_t kRun = 12;
    std::size_t run = 0;
    for (Lines raw = reader_.read(1); raw.count > 0; raw = reader_.read(1)) {
      TopLine& line = top_.emplace_back(TopLine{std::move(raw)});
      if (line.raw.text.find('\0') != std::string::npos)
        fail(line,
             "this is binary data, in no format that gridid reads. Save the recording as CSV.");
      close_quote(line.raw);
      if (!is_blank_row(line.raw.text)) split(line);
      if (known_ && (!continues_header(line) || top_.size() > *known_ + kMostHeaderRows)) return;
      if (!known_ && !line.is_data && has_known_names(line.cells)) known_ = top_.size() - 1;
      run = line.is_data && line.cells.size() > 2 ? run + 1 : 0;
      if (!known_ && (run == kRun || top_.size() > kMostTitleLines)) return;
    }
  }

  /// A spreadsheet's heading may have line breaks, within its quotes.
  void close_quote(Lines& raw) const {
    constexpr std::size_t kMostBreaks = 1000;
    const auto is_open = [&] {
      const std::size_t last = raw.text.rfind('"');
      return std::ranges::count(raw.text, '"') % 2 == 1 &&
             (last == 0 || raw.text.find_first_of(",;\t|", last - 1) == last - 1);
    };
    while (raw.count < kMostBreaks && !reader_.is_live() && is_open()) {
      const Lines more = reader_.read(1);
      if (more.count == 0) return;
      append(raw, more);
    }
  }

  void split(TopLine& line) const {
    const std::string& raw = line.raw.text;
    std::string text = as_utf8(raw.substr(raw.starts_with('#') ? 1 : 0), file_, options_.encoding);
    std::ranges::replace_if(
        text, [](char c) { return c == '\r' || c == '\n'; }, ' ');
    line.separator =
        known_ ? top_[*known_].separator : std::max({';', '\t', ',', '|'}, [&](char a, char b) {
          return std::ranges::count(text, a) < std::ranges::count(text, b);
        });
    for (const std::string_view cell : split_cells(text, line.separator, kMostColumns))
      line.cells.push_back(csv_text(cell));
    if (line.cells.size() > kMostColumns)
      fail(line, fmt::format("over {} columns. Split the recording", kMostColumns));
    line.is_data = holds_data(line.cells);
  }

  /// The last line of words that has as many cells as the rows.
  [[nodiscard]] std::size_t line_above_data() const {
    const auto last = std::find_if(top_.rbegin(), top_.rend(),
                                   [](const TopLine& line) { return !line.cells.empty(); });
    if (last == top_.rend()) {
      throw InputError(
          file_ +
          ": the file is empty. A recording needs a header line and a row for each instant.");
    }
    std::optional<std::size_t> found;
    bool has_data = false;
    for (std::size_t k = 0; k < top_.size() && !has_data; ++k) {
      const TopLine& line = top_[k];
      const auto filled = std::ssize(line.cells) - std::ranges::count(line.cells, "");
      const bool is_wide = std::ranges::count(line.raw.text, line.separator) > 0
                               ? std::ranges::count(last->raw.text, line.separator) + 1 >= filled
                               : last->cells.size() == 1;
      if (!is_wide || 2 * filled < std::ssize(split_cells(last->raw.text, line.separator)))
        continue;
      has_data = found && line.is_data;
      if (!line.is_data && (!found || (last->is_data && !is_row_of_units(line.cells)))) found = k;
    }
    if (found) return *found;
    fail(*last, fmt::format("no phasor columns, as no line up to here names them. Put a header "
                            "within the first {} lines.",
                            kMostTitleLines));
  }

  [[nodiscard]] bool has_width(const TopLine& line) const {
    const TopLine& main = top_[*known_];
    return line.cells.size() == main.cells.size() && line.separator == main.separator &&
           !line.raw.text.starts_with('#');
  }
  [[nodiscard]] bool may_head(const TopLine& line) const {
    return has_width(line) && std::ranges::none_of(line.cells, is_date);
  }
  [[nodiscard]] bool continues_header(const TopLine& line) const {
    return has_width(line) && !line.is_data && std::ranges::none_of(line.cells, is_value) &&
           line.cells != top_[*known_].cells &&
           (is_row_of_units(line.cells) || !std::ranges::all_of(line.cells, means_missing));
  }

  void name_columns(std::size_t first, std::size_t end) {
    std::vector<const TopLine*> rows;
    const TopLine* units = nullptr;
    for (std::size_t k = first; k < end; ++k) {
      if (k != *known_ && is_row_of_units(top_[k].cells))
        units = &top_[k];
      else
        rows.push_back(&top_[k]);
    }
    const std::span<const TopLine* const> all(rows);
    std::span best = all.subspan(std::ranges::find(rows, &top_[*known_]) - rows.begin(), 1);
    header_.names = joined_rows(best, all);
    auto most = rows.size() > 1 ? merit_of(header_.names) : std::pair<std::size_t, bool>();
    for (std::size_t count = 1; count <= rows.size() && rows.size() > 1; ++count) {
      for (std::size_t start = 0; start + count <= rows.size(); ++start) {
        Names names = joined_rows(all.subspan(start, count), all);
        const auto merit = merit_of(names);
        // A title in the first cell alone is no bus.
        const Names& upper = rows[start]->cells;
        if (merit <= most ||
            (!upper[0].empty() && std::ranges::count(upper, "") + 1 == std::ssize(upper) &&
             merit.first == most.first))
          continue;
        most = merit;
        best = all.subspan(start, count);
        header_.names = std::move(names);
      }
    }
    used_.insert(best.begin(), best.end());
    for (std::size_t k = first; k < end; ++k)
      header_.lines.emplace_back(base::trim_blanks(top_[k].raw.text));
    if (units != nullptr) add_units(*units);
    const auto is_guessed = [](const TopLine* row) { return !is_utf8(row->raw.text); };
    if (options_.encoding.empty() && std::ranges::any_of(used_, is_guessed))
      header_.notices.push_back(code_page_notice(file_));
  }

  void add_units(const TopLine& row) {
    used_.insert(&row);
    for (std::size_t k = 0; k < row.cells.size(); ++k) {
      const std::string_view inner = split_unit(row.cells[k]).unit;
      const std::string_view unit = inner.empty() ? row.cells[k] : inner;
      if (!means_missing(unit) && !conversion(split_unit(header_.names[k]).unit, unit))
        header_.names[k] += fmt::format(" [{}]", unit);
    }
  }

  void account_for_title(std::size_t end) {
    std::vector<std::string> numbers;
    for (std::size_t k = 0; k < end; ++k) {
      const TopLine& line = top_[k];
      if (!line.cells.empty() && !used_.contains(&line) && !line.raw.text.starts_with('#') &&
          !line.raw.text.starts_with("sep="))
        numbers.push_back(std::to_string(line.raw.first));
    }
    if (numbers.empty()) return;
    header_.notices.push_back(fmt::format("left out of {}, as a title: line{} {}", file_,
                                          numbers.size() > 1 ? "s" : "", listed(numbers)));
  }

  LineReader& reader_;
  const std::string& file_;
  const ReadOptions& options_;
  std::vector<TopLine> top_;
  std::optional<std::size_t> known_;  ///< the line that names the columns, or the main one of those
  std::set<const TopLine*> used_;
  TableHeader header_;
};

}  // namespace

TableHeader find_header(LineReader& reader, const std::string& file, const ReadOptions& options,
                        Lines& first_rows) {
  return HeaderFinder(reader, file, options).run(first_rows);
}

}  // namespace gridid::io
