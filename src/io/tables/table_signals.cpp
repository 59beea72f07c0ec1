#include "io/tables/table_signals.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>

#include "base/constants.hpp"
#include "base/matrix.hpp"
#include "gridid/error.hpp"
#include "io/tables/long_table.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/standard_input.hpp"
#include "recording/sample_source.hpp"

namespace gridid::io {
namespace {

/// What all passes over a table with a row for each instant share.
struct WideTable {
  Table table;
  RowKeys keys{};
  std::string station{};
  std::vector<Signal> list{};
  std::vector<double> times{};  ///< by line, from 1; empty if each row tells its own
};

/// Where a pass puts the cells of a row.
struct RowPlan {
  std::vector<std::size_t> signals;
  std::vector<std::ptrdiff_t> places;  ///< by column, of those that are real
  bool is_plain = true;                ///< so that no row needs to be cut into cells first
};

/// As `read_numbers`, for rows with flags or complex cells.
void read_cells(const WideTable& wide, const RowPlan& plan, std::string_view line,
                std::size_t number, Eigen::RowVectorXd& numbers) {
  const CsvDialect& dialect = wide.table.dialect;
  Cells cells = dialect.all_cells(line, number);
  if (station_in(wide.table, wide.keys, cells) != wide.station)
    dialect.fail(number,
                 "the rows of several stations cannot be read as they come. Give their file.");
  FlagTally().apply(wide.table.flags, cells);
  for (Index k = 0; k < numbers.size(); ++k) {
    const Signal& signal = wide.list[plan.signals[k]];
    const std::size_t column = signal.column - 1;
    const ColumnSample& sample = dialect.samples()[column];
    const CellValue read = dialect.value_at(cells[column], number, column, sample.unit);
    if ((read.is_complex && !sample.is_complex) || (!read.unit.empty() && sample.unit.empty())) {
      dialect.fail(
          number,
          fmt::format("'{}' is no plain number as those above it are. Write a column in one way.",
                      quotable(cells[column])));
    }
    const bool is_missing = std::isnan(read.value.real());
    numbers(k) = signal.part == kImaginary && !is_missing ? read.value.imag() : read.value.real();
  }
}

std::size_t width_of(const TimeColumns& clock) {
  return clock.parts.empty() ? 0 : std::ranges::max(clock.all()) + 1;
}

SignalBlock decode_rows(const Lines& lines, const WideTable& wide, const RowPlan& plan) {
  const CsvDialect& dialect = wide.table.dialect;
  const TimeColumns& clock = wide.table.clocks.front();
  const auto most = static_cast<Index>(lines.count);
  SignalBlock block{Eigen::VectorXd(most), Eigen::MatrixXd(most, std::ssize(plan.signals))};
  Eigen::RowVectorXd numbers = Eigen::RowVectorXd::Constant(block.values.cols(), base::kNan);
  std::vector<base::Stamp> stamps;
  Index rows = 0;
  lines.each([&](std::string_view line, std::size_t number) {
    if (!dialect.is_row(line, number)) return;
    if (plan.is_plain)
      dialect.read_numbers(line, number, plan.places, numbers.data());
    else
      read_cells(wide, plan, line, number, numbers);
    block.values.row(rows) = numbers;
    if (wide.times.empty()) {
      stamps.push_back(clock.read(dialect, dialect.first_cells(line, width_of(clock)), number));
    } else if (number < wide.times.size()) {
      block.times(rows) = wide.times[number];
    } else {
      dialect.fail(number, "the file has grown since it was opened. Use a copy that is complete.");
    }
    ++rows;
  });
  if (!stamps.empty()) {
    std::ranges::copy(
        Calendar(dialect.file(), wide.table.options, stamps, clock.stated).instants(stamps),
        block.times.begin());
  }
  block.times.conservativeResize(rows);
  block.values.conservativeResize(rows, Eigen::NoChange);
  return block;
}

SignalReader read_rows(const std::shared_ptr<const WideTable>& wide,
                       std::shared_ptr<LineReader> reader, Lines ahead,
                       std::vector<std::size_t> signals) {
  const auto plan = std::make_shared<RowPlan>();
  plan->places.assign(wide->table.dialect.names().size(), -1);
  plan->is_plain = wide->table.flags.empty() && (!reader->is_live() || wide->keys.stations.empty());
  for (std::ptrdiff_t k = 0; k < std::ssize(signals); ++k) {
    const Signal& signal = wide->list[signals[k]];
    plan->places[signal.column - 1] = k;
    plan->is_plain = plan->is_plain && !signal.part;
  }
  plan->signals = std::move(signals);
  return [wide, reader = std::move(reader), ahead = std::move(ahead),
          plan]() mutable -> std::optional<PendingSignals> {
    Lines lines = ahead.count > 0 ? std::exchange(ahead, {}) : reader->read(recording::kBlockRows);
    if (lines.count == 0) return std::nullopt;
    return PendingSignals{
        [lines = std::move(lines), wide, plan] { return decode_rows(lines, *wide, *plan); },
        reader->done()};
  };
}

Eigen::MatrixXd head_of(const WideTable& wide) {
  const CsvDialect& dialect = wide.table.dialect;
  Eigen::MatrixXd head = Eigen::MatrixXd::Constant(static_cast<Index>(dialect.first_rows().count),
                                                   std::ssize(wide.list), base::kNan);
  Index row = 0;
  dialect.each_first_row([&](Cells cells) {
    FlagTally().apply(wide.table.flags, cells);
    for (Index k = 0; k < head.cols(); ++k) {
      const Signal& signal = wide.list[k];
      if (const auto read = dialect.format().value_in(cells[signal.column - 1]))
        head(row, k) = signal.part == kImaginary ? read->value.imag() : read->value.real();
    }
    ++row;
  });
  return head;
}

void list_columns(WideTable& wide, Signals& signals) {
  const Table& table = wide.table;
  bool is_first = true;
  table.dialect.each_first_row([&](const Cells& cells) {
    if (std::exchange(is_first, false)) wide.station = station_in(table, wide.keys, cells);
  });
  for (const std::size_t column : table.others) {
    if (std::ranges::count(wide.keys.stations, column) > 0) continue;
    Signal signal = table.signal_of(column);
    if (signal.station.empty()) signal.station = wide.station;
    if (table.dialect.samples()[column].is_complex)
      add_phasor(signals, signal);
    else
      signals.list.push_back(std::move(signal));
  }
  number_repeated_names(signals);
  wide.list = signals.list;
  signals.head = head_of(wide);
}

/// Reads the time of every row, since only all together tell how they are meant.
void survey_times(WideTable& wide, Signals& signals) {
  const Table& table = wide.table;
  const CsvDialect& dialect = table.dialect;
  const TimeColumns& clock = table.clocks.front();
  const std::size_t width = table.flags.empty() ? width_of(clock) : dialect.names().size();
  std::vector<base::Stamp> stamps;
  std::vector<std::size_t> numbers;
  FlagTally tally;
  Cells cells(width);
  const bool is_whole =
      dialect.each_row(table.file, [&](std::string_view line, std::size_t number) {
        dialect.fill_cells(line, cells);
        stamps.push_back(clock.read(dialect, cells, number));
        numbers.push_back(number);
        tally.apply(table.flags, cells);
      });
  if (!is_whole) signals.notices.push_back(cut_short_notice(signals.file));
  tally.report(dialect, signals.notices);
  Calendar calendar(signals.file, table.options, stamps, clock.stated);
  const std::vector<double> times = calendar.instants(stamps);
  std::ranges::copy(calendar.notices(), std::back_inserter(signals.notices));
  wide.times.assign(numbers.empty() ? 1 : numbers.back() + 1, base::kNan);
  std::vector<std::string> untimed;
  for (std::size_t k = 0; k < times.size(); ++k) {
    wide.times[numbers[k]] = times[k];
    if (k > 0 && times[k] <= times[k - 1]) signals.is_ordered = false;
    if (std::isnan(times[k]) && !clock.parts.empty()) untimed.push_back(std::to_string(numbers[k]));
  }
  if (!untimed.empty() && untimed.size() == times.size())
    signals.notices.push_back(signals.file +
                              " has an empty column of times, so its rows are taken as they come");
  else if (!untimed.empty())
    signals.notices.push_back(
        fmt::format("rows of {} have no time: lines {}", signals.file, listed(untimed)));
}

}  // namespace

Signals read_csv_signals(const InputFile& file, const ReadOptions& options) {
  LineReader reader(file);
  const auto wide = std::make_shared<WideTable>(WideTable{Table(reader, file, options)});
  const Table& table = wide->table;
  Signals signals{.file = file.name, .notices = table.dialect.header().notices};
  wide->keys = named_keys(table);
  const bool is_spread = table.clocks.size() > 1 || is_staggered(table);
  if (wide->keys.is_wide() && !is_spread) survey_times(*wide, signals);
  if (!wide->keys.is_wide() || !signals.is_ordered) wide->keys = surveyed_keys(table);
  if (!wide->keys.is_wide() || is_spread) return read_long_table(table, wide->keys);
  if (wide->times.empty()) survey_times(*wide, signals);
  list_columns(*wide, signals);
  signals.open = [wide](std::vector<std::size_t> columns) {
    auto lines = std::make_shared<LineReader>(wide->table.file);
    std::ignore = lines->read(wide->table.dialect.header().last_line);
    return read_rows(wide, std::move(lines), {}, std::move(columns));
  };
  return signals;
}

Signals read_live_csv_signals(const std::atomic<bool>* stop, const ReadOptions& options) {
  const auto reader = std::make_shared<LineReader>(stop);
  const auto wide =
      std::make_shared<WideTable>(WideTable{Table(*reader, {standard_input::kName}, options)});
  const Table& table = wide->table;
  wide->keys = named_keys(table);
  wide->keys.has_one_station = true;
  if (!wide->keys.is_wide() || table.clocks.size() > 1) {
    table.dialect.fail(table.dialect.header().last_line,
                       "a long table cannot be read as it comes. Give its file.");
  }
  Signals signals{
      .file = table.file.name, .notices = table.dialect.header().notices, .is_live = true};
  list_columns(*wide, signals);
  signals.open = [reader, wide,
                  ahead = table.dialect.first_rows()](std::vector<std::size_t> columns) mutable {
    return read_rows(wide, reader, std::exchange(ahead, {}), std::move(columns));
  };
  return signals;
}

}  // namespace gridid::io
