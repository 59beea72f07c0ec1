#include "io/recordings/recording_csv.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>

#include "base/constants.hpp"
#include "base/matrix.hpp"
#include "gridid/error.hpp"
#include "io/recordings/long_table.hpp"
#include "io/text/calendar.hpp"
#include "io/text/csv_dialect.hpp"
#include "io/text/standard_input.hpp"
#include "recording/sample_source.hpp"

namespace gridid::io {
namespace {

/// What all passes over a table share.
struct Table {
  Table(LineReader& reader, const std::string& file, ReadOptions given)
      : dialect(reader, file, given, first_rows), options(std::move(given)) {
    if (options.time_unit.empty()) options.time_unit = dialect.time_unit();
  }

  Lines first_rows;
  CsvDialect dialect;
  ReadOptions options;
  std::vector<double> times;  ///< by line, from 1; empty if each row tells its own
};

Signals signals_of(const Table& table) {
  const CsvDialect& dialect = table.dialect;
  Signals signals{.file = dialect.file(), .names = dialect.names(), .notices = dialect.notices()};
  for (const std::size_t column : dialect.time_columns()) signals.names[column].clear();
  signals.head.setConstant(static_cast<Index>(table.first_rows.count), std::ssize(signals.names),
                           base::kNan);
  table.first_rows.each([&](std::string_view line, std::size_t number) {
    if (!dialect.is_row(line, number)) return;
    const std::vector<std::string_view> cells = dialect.cells_of(line);
    for (Index k = 0; k < std::min(std::ssize(cells), signals.head.cols()); ++k) {
      signals.head(static_cast<Index>(number - table.first_rows.first), k) =
          dialect.number_in(cells[k]).value_or(base::kNan);
    }
  });
  return signals;
}

SignalBlock decode(const Lines& lines, const Table& table,
                   const std::vector<std::ptrdiff_t>& places, Index columns) {
  const CsvDialect& dialect = table.dialect;
  const auto most = static_cast<Index>(lines.count);
  SignalBlock block{Eigen::VectorXd(most), Eigen::MatrixXd(most, columns)};
  Eigen::RowVectorXd numbers(columns);
  std::vector<base::Stamp> stamps;
  Index rows = 0;
  lines.each([&](std::string_view line, std::size_t number) {
    if (!dialect.is_row(line, number)) return;
    dialect.read_numbers(line, number, places, numbers.data());
    block.values.row(rows) = numbers;
    if (table.times.empty()) {
      stamps.push_back(dialect.stamp_in(line, number).value_or(base::Stamp{}));
    } else if (number < table.times.size()) {
      block.times(rows) = table.times[number];
    } else {
      dialect.fail(number, "the file has grown since it was opened. Use a copy that is complete.");
    }
    ++rows;
  });
  std::ranges::copy(Calendar(dialect.file(), table.options, stamps).instants(stamps),
                    block.times.begin());
  block.times.conservativeResize(rows);
  block.values.conservativeResize(rows, Eigen::NoChange);
  return block;
}

SignalReader read_rows(const std::shared_ptr<const Table>& table,
                       std::shared_ptr<LineReader> reader, Lines ahead,
                       const std::vector<std::size_t>& columns) {
  const auto places =
      std::make_shared<std::vector<std::ptrdiff_t>>(table->dialect.names().size(), -1);
  for (std::ptrdiff_t k = 0; k < std::ssize(columns); ++k) (*places)[columns[k]] = k;
  return [table, reader = std::move(reader), ahead = std::move(ahead), places,
          count = std::ssize(columns)]() mutable -> std::optional<PendingSignals> {
    Lines lines = ahead.count > 0 ? std::exchange(ahead, {}) : reader->read(recording::kBlockRows);
    if (lines.count == 0) return std::nullopt;
    return PendingSignals{[lines = std::move(lines), table, places, count] {
                            return decode(lines, *table, *places, count);
                          },
                          reader->done()};
  };
}

/// Reads the time of every row, since only all together tell how they are meant.
void survey_times(const std::filesystem::path& path, Table& table, Signals& signals) {
  const CsvDialect& dialect = table.dialect;
  std::vector<base::Stamp> stamps;
  std::vector<std::size_t> numbers;
  std::vector<std::size_t> unreadable;
  std::size_t end = 1;
  LineReader reader(path);
  // Runs this short stay in the cache.
  for (Lines lines = reader.read(recording::kBlockRows / 8); lines.count > 0;
       lines = reader.read(recording::kBlockRows / 8)) {
    lines.each([&](std::string_view line, std::size_t number) {
      if (!dialect.is_row(line, number)) return;
      const std::optional<base::Stamp> stamp = dialect.stamp_in(line, number);
      if (!stamp) unreadable.push_back(number);
      stamps.push_back(stamp.value_or(base::Stamp{}));
      numbers.push_back(number);
    });
    end = lines.first + lines.count;
    if (!lines.text.ends_with('\n') && !numbers.empty() && numbers.back() == end - 1) {
      signals.notices.push_back(fmt::format(
          "{} has no line end after its last number, which may be cut short", signals.file));
    }
  }
  if (!unreadable.empty() && unreadable.size() < stamps.size()) {
    dialect.fail(unreadable.front(), "its time cannot be read. Write it like the others.");
  }
  if (!unreadable.empty()) {
    signals.notices.push_back(
        fmt::format("the times in {} cannot be read, so its rows are taken as they come; write "
                    "them like 2026-01-31T18:00:00Z",
                    signals.file));
  }
  Calendar calendar(signals.file, table.options, stamps);
  const std::vector<double> times = calendar.instants(stamps);
  std::ranges::copy(calendar.notices(), std::back_inserter(signals.notices));
  table.times.assign(end, base::kNan);
  for (std::size_t k = 0; k < times.size(); ++k) {
    table.times[numbers[k]] = times[k];
    if (k > 0 && times[k] <= times[k - 1]) signals.is_ordered = false;
  }
}

}  // namespace

Signals read_csv_signals(const std::filesystem::path& path, const ReadOptions& options) {
  LineReader reader(path);
  const auto table = std::make_shared<Table>(reader, path.string(), options);
  if (is_long_table(table->dialect)) return read_long_table(path, table->dialect, table->options);
  Signals signals = signals_of(*table);
  table->first_rows = {};
  survey_times(path, *table, signals);
  signals.open = [path, table](const std::vector<std::size_t>& columns) {
    auto lines = std::make_shared<LineReader>(path);
    std::ignore = lines->read(table->dialect.header_line());
    return read_rows(table, std::move(lines), {}, columns);
  };
  return signals;
}

Signals read_live_csv_signals(const std::atomic<bool>* stop, const ReadOptions& options) {
  const auto reader = std::make_shared<LineReader>(stop);
  const auto table = std::make_shared<Table>(*reader, standard_input::kName, options);
  if (is_long_table(table->dialect)) {
    table->dialect.fail(table->dialect.header_line(),
                        "a long table cannot be read as it comes. Give its file.");
  }
  Signals signals = signals_of(*table);
  signals.is_live = true;
  signals.open = [reader, table](const std::vector<std::size_t>& columns) {
    return read_rows(table, reader, std::exchange(table->first_rows, {}), columns);
  };
  return signals;
}

}  // namespace gridid::io
