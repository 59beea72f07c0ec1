#include "io/recordings/long_table.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <unordered_map>

#include "gridid/error.hpp"
#include "io/text/calendar.hpp"
#include "io/text/csv_cells.hpp"
#include "recording/device_join.hpp"
#include "recording/memory_source.hpp"

namespace gridid::io {
namespace {

struct Series {
  std::vector<base::Stamp> stamps;
  std::vector<double> values;
  std::vector<double> times;
};

std::vector<Series> read_series(const std::filesystem::path& path, const CsvDialect& dialect,
                                const ReadOptions& options, Signals& signals) {
  const std::size_t name_column = dialect.column(kSignalColumns).value_or(0);
  const std::optional<std::size_t> unit_column = dialect.column({"unit", "units"});
  std::vector<std::ptrdiff_t> places(dialect.names().size(), -1);
  places[dialect.column({"value"}).value_or(0)] = 0;
  std::unordered_map<std::string, std::size_t> index;
  std::vector<Series> all;
  bool has_guessed = false;
  LineReader reader(path);
  for (Lines lines = reader.read(recording::kBlockRows); lines.count > 0;
       lines = reader.read(recording::kBlockRows)) {
    recording::check_fits_memory(signals.file, 10.0 * static_cast<double>(lines.first));
    lines.each([&](std::string_view line, std::size_t number) {
      if (!dialect.is_row(line, number)) return;
      double value = 0;
      dialect.read_numbers(line, number, places, &value);
      const std::optional<base::Stamp> stamp = dialect.stamp_in(line, number);
      if (!stamp || stamp->form == base::Stamp::Form::missing) {
        dialect.fail(number,
                     "it has no time that can be read. Write it like 2026-01-31T18:00:00Z.");
      }
      const std::vector<std::string_view> cells = dialect.cells_of(line);
      std::string name = csv_text(cells[name_column]);
      if (unit_column && !cells[*unit_column].empty())
        name += fmt::format(" [{}]", cells[*unit_column]);
      const auto [place, is_new] = index.try_emplace(name, all.size());
      if (is_new) {
        has_guessed = has_guessed || (options.encoding.empty() && !is_utf8(name));
        signals.names.push_back(as_utf8(name, signals.file, options.encoding));
        all.emplace_back();
      }
      all[place->second].stamps.push_back(*stamp);
      all[place->second].values.push_back(value);
    });
  }
  if (has_guessed) signals.notices.push_back(code_page_notice(signals.file));
  return all;
}

}  // namespace

bool is_long_table(const CsvDialect& dialect) {
  constexpr std::size_t kMostColumns = 12;
  return dialect.names().size() <= kMostColumns && dialect.column({"value"}) &&
         dialect.column(kSignalColumns);
}

Signals read_long_table(const std::filesystem::path& path, const CsvDialect& dialect,
                        const ReadOptions& options) {
  Signals signals{.file = dialect.file(), .names = {}};
  std::vector<Series> all = read_series(path, dialect, options, signals);
  if (all.empty()) throw InputError(signals.file + ": there are no samples. Export some.");
  const auto longest =
      std::ranges::max_element(all, {}, [](const Series& one) { return one.stamps.size(); });
  Calendar calendar(signals.file, options, longest->stamps);
  std::vector<double> times;
  for (Series& series : all) {
    series.times = calendar.instants(series.stamps);
    if (std::ranges::any_of(series.times, [](double time) { return std::isnan(time); })) {
      throw InputError(signals.file +
                       ": its dates do not all have day and month in one order. Give --date-order");
    }
    times.insert(times.end(), series.times.begin(), series.times.end());
  }
  std::ranges::copy(calendar.notices(), std::back_inserter(signals.notices));

  // Stamps of one instant may differ by a little jitter.
  const double tolerance = recording::kJitter * recording::usual_step(longest->times);
  std::ranges::sort(times);
  std::vector<double> instants;
  for (const double time : times) {
    if (instants.empty() || time > instants.back() + tolerance) instants.push_back(time);
  }
  recording::check_fits_memory(
      signals.file, static_cast<double>(instants.size()) * static_cast<double>(all.size()));
  SignalBlock block{Eigen::VectorXd::Map(instants.data(), std::ssize(instants)),
                    Eigen::MatrixXd::Constant(std::ssize(instants), std::ssize(all),
                                              std::numeric_limits<double>::quiet_NaN())};
  for (Eigen::Index column = 0; column < std::ssize(all); ++column) {
    const Series& series = all[column];
    for (std::size_t k = 0; k < series.times.size(); ++k) {
      double& cell = block.values(
          std::ranges::upper_bound(instants, series.times[k]) - instants.begin() - 1, column);
      if (std::isnan(series.values[k])) continue;
      if (!std::isnan(cell) && cell != series.values[k]) {
        throw InputError(fmt::format(
            "{}: '{}' has two values at {}. Export times with their fractions of a second, and "
            "their zone.",
            signals.file, quotable(signals.names[column]),
            base::format_timestamp(series.times[k])));
      }
      cell = series.values[k];
    }
  }
  hold(signals, std::move(block));
  return signals;
}

}  // namespace gridid::io
