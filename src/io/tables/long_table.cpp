#include "io/tables/long_table.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <unordered_map>

#include "base/constants.hpp"
#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/units.hpp"
#include "recording/device_join.hpp"
#include "recording/memory_source.hpp"

namespace gridid::io {
namespace {

struct Series {
  Signal signal;
  std::size_t column = 0;
  std::string unit{};
  std::vector<std::complex<double>> values{};  ///< one for each stamp of its group
  bool is_complex = false;
  bool is_filled = false;
};

/// The series that share their rows and their column of times.
struct SeriesGroup {
  std::size_t clock = 0;
  std::vector<Series> series{};
  std::vector<base::Stamp> stamps{};
  std::vector<double> times{};
};

class Gatherer {
 public:
  Gatherer(const Table& table, const RowKeys& keys)
      : table_(table),
        dialect_(table.dialect),
        keys_(keys),
        key_columns_(keys.all()),
        signals_{.file = table.file.name, .notices = dialect_.header().notices},
        columns_(table.clocks.size()) {
    std::erase(key_columns_, keys.unit);
    std::vector<std::string> unused;
    for (const std::size_t column : table.others) {
      if (column == keys.unit || std::ranges::count(key_columns_, column) > 0) continue;
      if (keys.value ? column != keys.value
                     : !dialect_.samples()[column].fault.empty() &&
                           !parse_channel_name(dialect_.names()[column])) {
        unused.push_back(table.signal_of(column).name);
        continue;
      }
      std::size_t clock = 0;
      while (clock + 1 < columns_.size() && table.clocks[clock + 1].parts.front() < column) ++clock;
      columns_[clock].push_back(column);
    }
    if (!unused.empty())
      signals_.notices.push_back("left out, as they hold no signal: " + listed(unused));
  }

  Signals run() && {
    if (table_.clocks.front().parts.empty()) {
      dialect_.fail(dialect_.header().last_line,
                    "its rows are of several signals, and only their times could join them. Add a "
                    "column 'time'.");
    }
    if (!dialect_.each_row(table_.file,
                           [&](std::string_view line, std::size_t number) { take(line, number); }))
      signals_.notices.push_back(cut_short_notice(signals_.file));
    if (groups_.empty()) throw InputError(signals_.file + ": there are no samples. Export some.");
    tally_.report(dialect_, signals_.notices);
    if (has_guessed_) signals_.notices.push_back(code_page_notice(signals_.file));
    read_times();
    SignalBlock block = joined(instants());
    if (repeats_ > 0)
      signals_.notices.push_back(
          fmt::format("{} rows of {} repeat others, and were left out", repeats_, signals_.file));
    if (table_.clocks.size() > 1) skip_lone_instants(block);
    number_repeated_names(signals_);
    hold(signals_, std::move(block));
    return std::move(signals_);
  }

 private:
  void take(std::string_view line, std::size_t number) {
    const Cells written = dialect_.all_cells(line, number);
    Cells cells = written;
    tally_.apply(table_.flags, cells);
    for (std::size_t clock = 0; clock < columns_.size(); ++clock) {
      const base::Stamp stamp = table_.clocks[clock].read(dialect_, written, number);
      if (stamp.form == base::Stamp::Form::missing) {
        if (std::ranges::all_of(columns_[clock],
                                [&](std::size_t k) { return means_missing(cells[k]); }))
          continue;
        dialect_.fail(number,
                      "it has no time that can be read. Write it like 2026-01-31T18:00:00Z.");
      }
      SeriesGroup& group = group_of(clock, written);
      group.stamps.push_back(stamp);
      for (Series& series : group.series) {
        series.is_filled = series.is_filled || !written[series.column].empty();
        add(series, cells[series.column], keys_.unit ? written[*keys_.unit] : "", number);
      }
      constexpr std::size_t kNumbersInStamp = sizeof(base::Stamp) / sizeof(double) + 1;
      numbers_ += 2 * group.series.size() + kNumbersInStamp;
    }
    recording::check_fits_memory(signals_.file, static_cast<double>(numbers_));
  }

  /// A historian also exports signals of words, which are a fault only if they are used.
  void add(Series& series, std::string_view cell, std::string_view unit, std::size_t number) {
    std::complex<double>& value = series.values.emplace_back(base::kNan, base::kNan);
    if (!series.signal.fault.empty() || means_missing(cell)) return;
    try {
      if (series.unit.empty()) series.unit = unit;
      const CellValue read = dialect_.value_at(cell, number, series.column, series.unit);
      if (series.unit.empty()) series.unit = read.unit;
      const std::optional<double> factor = !read.unit.empty() || unit.empty() || unit == series.unit
                                               ? 1.0
                                               : conversion(unit, series.unit);
      if (!factor) {
        dialect_.fail(number, fmt::format("'{}' is in {} here and in {} above. Give it one unit.",
                                          quotable(series.signal.name), quotable(unit),
                                          quotable(series.unit)));
      }
      value = read.value * *factor;
      series.is_complex = series.is_complex || read.is_complex;
    } catch (const InputError& error) {
      series.signal.fault = error.what();
    }
  }

  SeriesGroup& group_of(std::size_t clock, const Cells& cells) {
    std::string key = std::to_string(clock);
    for (const std::size_t column : key_columns_) key.append(1, '\n').append(cells[column]);
    const auto [entry, is_new] = index_.try_emplace(base::ascii_lowercase(key), groups_.size());
    if (!is_new) return groups_[entry->second];
    has_guessed_ = has_guessed_ || (table_.options.encoding.empty() && !is_utf8(key));
    SeriesGroup& group = groups_.emplace_back(SeriesGroup{clock});
    for (const std::size_t column : columns_[clock])
      group.series.push_back(series_of(column, cells));
    numbers_ += group.series.size() * sizeof(Series) / sizeof(double);
    return group;
  }

  [[nodiscard]] Series series_of(std::size_t column, const Cells& cells) const {
    const std::string& heading = dialect_.names()[column];
    std::string label;
    for (const std::size_t key : keys_.names) label += table_.name_in(cells[key]) + ' ';
    if (!keys_.value) label += heading.empty() ? table_.signal_of(column).name : heading;
    label = base::trim_blanks(label);
    if (label.empty()) label = "(no name)";
    Signal signal{.name = label,
                  .station = station_in(table_, keys_, cells),
                  .column = keys_.names.empty() ? column + 1 : 0};
    if (keys_.phase) signal.phase = table_.name_in(cells[*keys_.phase]);
    for (const std::string* start : {&signal.phase, &signal.station}) {
      if (!start->empty()) signal.name.insert(0, *start + '.');
    }
    take_tags(signal);
    std::string_view unit = split_unit(label).unit;
    if (!parse_unit(unit)) unit = split_unit(heading).unit;
    return {std::move(signal), column, std::string(parse_unit(unit) ? unit : "")};
  }

  void read_times() {
    const SeriesGroup& longest = *std::ranges::max_element(
        groups_, {}, [](const SeriesGroup& one) { return one.stamps.size(); });
    std::map<std::size_t, Calendar> calendars;
    for (SeriesGroup& group : groups_) {
      const auto& all = table_.clocks.size() > 1 ? group.stamps : longest.stamps;
      Calendar& calendar = calendars
                               .try_emplace(group.clock, signals_.file, table_.options, all,
                                            table_.clocks[group.clock].stated)
                               .first->second;
      group.times = calendar.instants(group.stamps);
      if (std::ranges::any_of(group.times, [](double time) { return std::isnan(time); })) {
        throw InputError(
            signals_.file +
            ": its dates do not all have day and month in one order. Give --date-order");
      }
    }
    std::ranges::copy(calendars.begin()->second.notices(), std::back_inserter(signals_.notices));
  }

  /// Stamps of one instant may differ by a little jitter.
  [[nodiscard]] std::vector<double> instants() const {
    std::vector<double> times;
    std::vector<double> of_fullest;
    for (const SeriesGroup& group : groups_) {
      times.insert(times.end(), group.times.begin(), group.times.end());
      for (const Series& series : group.series) {
        std::vector<double> own;
        for (std::size_t k = 0; k < group.times.size(); ++k) {
          if (!std::isnan(series.values[k].real())) own.push_back(group.times[k]);
        }
        // A column that every row fills says nothing of the step of a staggered table's signals.
        const bool is_phasor = !keys_.is_wide() || parse_channel_name(series.signal.label);
        if (is_phasor && own.size() > of_fullest.size()) of_fullest = std::move(own);
      }
    }
    const double tolerance = recording::kJitter * recording::usual_step(of_fullest);
    std::ranges::sort(times);
    std::vector<double> instants;
    for (const double time : times) {
      if (instants.empty() || time > instants.back() + tolerance) instants.push_back(time);
    }
    return instants;
  }

  void list_signal(const Series& series) {
    Signal signal = series.signal;
    signal.is_empty = !series.is_filled && !keys_.is_wide() && !keys_.value;
    if (!series.unit.empty() && !conversion(split_unit(signal.label).unit, series.unit)) {
      const std::string unit = fmt::format(" [{}]", table_.name_in(series.unit));
      signal.name += unit;
      signal.label += unit;
    }
    if (series.is_complex)
      add_phasor(signals_, signal);
    else
      signals_.list.push_back(std::move(signal));
  }

  SignalBlock joined(const std::vector<double>& instants) {
    for (const SeriesGroup& group : groups_) {
      for (const Series& series : group.series) list_signal(series);
    }
    recording::check_fits_memory(signals_.file, static_cast<double>(instants.size()) *
                                                    static_cast<double>(signals_.list.size()));
    SignalBlock block{
        Eigen::VectorXd::Map(instants.data(), std::ssize(instants)),
        Eigen::MatrixXd::Constant(std::ssize(instants), std::ssize(signals_.list), base::kNan)};
    Eigen::Index column = 0;
    for (const SeriesGroup& group : groups_) {
      std::vector<Eigen::Index> rows;
      rows.reserve(group.times.size());
      for (const double time : group.times)
        rows.push_back(std::ranges::upper_bound(instants, time) - instants.begin() - 1);
      if (!keys_.is_wide()) repeats_ += rows.size() - std::set(rows.begin(), rows.end()).size();
      for (const Series& series : group.series) {
        for (std::size_t k = 0; k < rows.size(); ++k) {
          put(series.values[k].real(), block, rows[k], column);
          if (series.is_complex) put(series.values[k].imag(), block, rows[k], column + 1);
        }
        column += series.is_complex ? 2 : 1;
      }
    }
    return block;
  }

  void put(double value, SignalBlock& block, Eigen::Index row, Eigen::Index column) {
    if (std::isnan(value)) return;
    double& cell = block.values(row, column);
    Signal& signal = signals_.list[column];
    if (!std::isnan(cell) && cell != value && signal.fault.empty()) {
      signal.fault = fmt::format(
          "{}: '{}' has two values at {}. Export times with their fractions of a second and their "
          "zone, and the station of each row.",
          signals_.file, quotable(signal.name), base::format_timestamp(block.times(row)));
    }
    cell = value;
  }

  /// As among a site's devices.
  void skip_lone_instants(SignalBlock& block) {
    std::map<std::string, Eigen::ArrayXi> present;  // by bus
    for (Eigen::Index k = 0; k < block.values.cols(); ++k) {
      const std::optional<ChannelName> name = parse_channel_name(signals_.list[k].label);
      if (!name || name->phase.conductor != Conductor::phase) continue;
      Eigen::ArrayXi& own = present
                                .try_emplace(signals_.list[k].station + name->bus,
                                             Eigen::ArrayXi::Zero(block.times.size()))
                                .first->second;
      own = own.max((!block.values.col(k).array().isNaN()).cast<int>());
    }
    if (present.size() < 2) return;
    std::vector<Eigen::Index> kept;
    for (Eigen::Index row = 0; row < block.times.size(); ++row) {
      if (std::ranges::count_if(present, [&](const auto& bus) { return bus.second(row) != 0; }) > 1)
        kept.push_back(row);
    }
    if (kept.empty()) {
      throw InputError(signals_.file +
                       ": its buses have no instant in common. Check their clocks, or "
                       "split the file and give a time_offset in a site file");
    }
    if (std::ssize(kept) == block.times.size()) return;
    signals_.notices.push_back(
        fmt::format("{} samples were skipped, as only one bus covers their time",
                    block.times.size() - std::ssize(kept)));
    block = {block.times(kept), block.values(kept, Eigen::all)};
  }

  const Table& table_;
  const CsvDialect& dialect_;
  const RowKeys& keys_;
  std::vector<std::size_t> key_columns_;
  Signals signals_;
  std::vector<std::vector<std::size_t>> columns_;  ///< of values, for each clock
  std::vector<SeriesGroup> groups_;
  std::unordered_map<std::string, std::size_t> index_;
  FlagTally tally_;
  std::size_t numbers_ = 0;  ///< held in memory
  std::size_t repeats_ = 0;
  bool has_guessed_ = false;
};

}  // namespace

bool is_staggered(const Table& table) {
  std::vector<Cells> rows;
  bool has_gaps = false;
  table.dialect.each_first_row([&](const Cells& cells) {
    has_gaps = has_gaps || std::ranges::any_of(table.others, [&](std::size_t k) {
                 return means_missing(cells[k]);
               });
    rows.push_back(cells);
  });
  if (!has_gaps || table.clocks.front().parts.empty()) return false;
  std::vector<std::size_t> phasors;
  std::ranges::copy_if(table.others, std::back_inserter(phasors), [&](std::size_t k) {
    return parse_channel_name(table.dialect.names()[k]).has_value();
  });
  std::size_t turns = 0;
  for (std::size_t row = 1; row < rows.size(); ++row) {
    const auto count = [&](bool above, bool below) {
      return std::ranges::count_if(phasors, [&](std::size_t k) {
        return means_missing(rows[row - 1][k]) != above && means_missing(rows[row][k]) != below;
      });
    };
    if (count(true, true) == 0 && count(true, false) > 0 && count(false, true) > 0) ++turns;
  }
  return 2 * turns >= rows.size();
}

Signals read_long_table(const Table& table, const RowKeys& keys) {
  return Gatherer(table, keys).run();
}

}  // namespace gridid::io
