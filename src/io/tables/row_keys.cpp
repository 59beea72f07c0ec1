#include "io/tables/row_keys.hpp"

#include <algorithm>
#include <cstdint>
#include <functional>

#include "io/tables/column_words.hpp"
#include "recording/memory_source.hpp"

namespace gridid::io {
namespace {

constexpr std::string_view kSignalWords =
    "signal|tag|point|field|series|metric|channel|variable|node|measurement|item|parameter|name|id";
constexpr std::string_view kStationWords =
    "station|substation|bus|device|pmu|meter|sensor|site|location";
constexpr std::string_view kPartWords = "quantity|type|component|part|attribute|property";

/// Also with an ending, as in `device_id` or `TagName`.
std::size_t rank_of_key(std::string_view words, std::string_view list) {
  for (const std::string_view end : {"", " name", "name", " id", "id", " tag", "tag"}) {
    if (!words.ends_with(end)) continue;
    const std::size_t rank = rank_among(words.substr(0, words.size() - end.size()), list);
    if (rank != std::string_view::npos) return rank;
  }
  return std::string_view::npos;
}

bool is_key_among(std::string_view words, std::string_view list) {
  return rank_of_key(words, list) != std::string_view::npos;
}

template <class Test>
std::size_t count_first_cells(const Table& table, std::size_t column, Test test) {
  std::size_t count = 0;
  table.dialect.each_first_row([&](const Cells& cells) { count += test(cells[column]) ? 1 : 0; });
  return count;
}

bool holds_phases(const Table& table, std::size_t column) {
  return count_first_cells(table, column,
                           [](std::string_view cell) {
                             return !cell.empty() &&
                                    parse_phase_name(cell).conductor == Conductor::unnamed;
                           }) == 0 &&
         !table.dialect.samples()[column].first.empty();
}

/// The one whose cells most often name channels, with one of the endings; a GUID beside it does
/// not. Without endings, its own name is enough.
std::optional<std::size_t> signal_column(const Table& table,
                                         const std::vector<std::string>& endings) {
  std::optional<std::size_t> best;
  std::pair<std::size_t, std::size_t> most;
  for (const std::size_t column : table.others) {
    const ColumnSample& sample = table.dialect.samples()[column];
    const std::size_t rank = rank_of_key(sample.words, kSignalWords);
    if (rank == std::string_view::npos && sample.fault.empty()) continue;
    const std::size_t named = count_first_cells(table, column, [&](std::string_view cell) {
      const auto names_phase = [&](const std::string& ending) {
        return parse_channel_name(std::string(cell) + ending)
                   .value_or(ChannelName{})
                   .phase.conductor != Conductor::unnamed;
      };
      return endings.empty() ? parse_channel_name(cell).has_value()
                             : std::ranges::any_of(endings, names_phase);
    });
    const std::pair merit(named, std::string_view::npos - rank);
    if (merit <= most || (named == 0 && !endings.empty())) continue;
    best = column;
    most = merit;
  }
  return best;
}

/// The names of some columns of numbers, which the cell that names a signal may go before.
std::vector<std::string> endings_of(const Table& table) {
  constexpr std::size_t kMost = 8;
  std::vector<std::string> endings;
  for (const std::size_t column : table.others) {
    if (endings.size() < kMost && table.dialect.samples()[column].fault.empty())
      endings.push_back(' ' + table.dialect.names()[column]);
  }
  return endings;
}

using Hashes = std::vector<std::uint64_t>;

Hashes combined(Hashes one, const Hashes& other) {
  constexpr std::uint64_t kOddMixer = 0x9E3779B97F4A7C15;
  for (std::size_t k = 0; k < one.size(); ++k)
    one[k] = (one[k] ^ one[k] >> 29U) * kOddMixer + other[k];
  return one;
}

double distinct(Hashes hashes) {
  std::ranges::sort(hashes);
  return static_cast<double>(std::unique(hashes.begin(), hashes.end()) - hashes.begin());
}

std::vector<Hashes> hash_columns(const Table& table, const std::vector<std::size_t>& columns) {
  std::vector<Hashes> hashes(table.dialect.names().size());
  const std::size_t width = std::ranges::max(columns) + 1;
  std::ignore = table.dialect.each_row(table.file, [&](std::string_view line, std::size_t number) {
    recording::check_fits_memory(table.file.name, static_cast<double>(number * columns.size()));
    const Cells cells = table.dialect.first_cells(line, width);
    for (const std::size_t k : columns)
      hashes[k].push_back(std::hash<std::string_view>()(cells[k]));
  });
  return hashes;
}

/// Columns of words, and those that are named like a key.
std::vector<std::size_t> possible_keys(const Table& table, const RowKeys& keys) {
  constexpr std::size_t kMost = 16;
  const std::vector<std::size_t> taken = keys.all();
  std::vector<std::size_t> columns;
  for (const std::size_t column : table.others) {
    const ColumnSample& sample = table.dialect.samples()[column];
    const auto stamp = base::parse_stamp(sample.first);
    if (column == keys.value || std::ranges::count(taken, column) > 0 || columns.size() == kMost ||
        (stamp && stamp->form != base::Stamp::Form::number))
      continue;
    if (!sample.fault.empty() || is_key_among(sample.words, kStationWords) ||
        is_key_among(sample.words, kSignalWords) || sample.words.ends_with("id") ||
        sample.words == "idcode")
      columns.push_back(column);
  }
  // A station's name is a better bus than its number.
  std::stable_partition(columns.begin(), columns.end(),
                        [&](std::size_t k) { return !table.dialect.samples()[k].fault.empty(); });
  return columns;
}

/// Adds columns for as long as rows share their time and keys. None, if that stays so.
void tell_rows_apart(const Table& table, const std::vector<std::size_t>& possible,
                     const std::vector<Hashes>& hashes, Hashes so_far, RowKeys& keys) {
  constexpr double kLeastGain = 1.3;
  constexpr double kNearlyAll = 0.9;
  const auto rows = static_cast<double>(so_far.size());
  RowKeys more = keys;
  double told = distinct(so_far);
  for (const std::size_t column : possible) {
    Hashes with = combined(so_far, hashes[column]);
    const double count = told < rows ? distinct(with) : 0;
    if (count < kLeastGain * told || (distinct(hashes[column]) == rows && told > 1)) continue;
    told = count;
    so_far = std::move(with);
    const std::string& words = table.dialect.samples()[column].words;
    if (!more.phase && holds_phases(table, column) &&
        !has_digit(table.dialect.samples()[column].first.substr(0, 1)) &&
        !is_key_among(words, kStationWords)) {
      more.phase = column;
    } else if (!more.names.empty() && is_among(words, kPartWords)) {
      more.names.push_back(column);
    } else {
      if (std::exchange(more.has_one_station, false)) more.stations.clear();
      more.stations.push_back(column);
    }
  }
  if (told >= kNearlyAll * rows) keys = std::move(more);
}

}  // namespace

std::vector<std::size_t> RowKeys::all() const {
  std::vector<std::size_t> columns = stations;
  columns.insert(columns.end(), names.begin(), names.end());
  if (phase) columns.push_back(*phase);
  if (unit) columns.push_back(*unit);
  return columns;
}

RowKeys named_keys(const Table& table) {
  const CsvDialect& dialect = table.dialect;
  RowKeys keys;
  bool has_phases = false;
  bool has_buses = false;
  const auto look_at = [&](std::string_view text) {
    const std::optional<ChannelName> name = parse_channel_name(text);
    if (!name || name->phase.conductor == Conductor::unnamed) return;
    has_phases = true;
    has_buses = has_buses || !name->bus.empty();
  };
  for (auto column = table.others.begin(); column != table.others.end() && !has_buses; ++column) {
    if (dialect.samples()[*column].fault.empty()) look_at(dialect.names()[*column]);
  }
  if (!has_phases) {
    keys.value = dialect.column(kValueWords);
    const std::vector<std::string> endings =
        keys.value ? std::vector<std::string>() : endings_of(table);
    std::optional<std::size_t> signal =
        keys.value || !endings.empty() ? signal_column(table, endings) : std::nullopt;
    if (signal && is_among(dialect.samples()[*signal].words, "phase|ph|phases")) signal.reset();
    const std::optional<std::size_t> quantity = dialect.column(kPartWords);
    if (!signal && !endings.empty() && quantity &&
        parse_channel_name(dialect.samples()[*quantity].first))
      signal = quantity;
    if (signal) {
      keys.names = {*signal};
      dialect.each_first_row([&](const Cells& cells) {
        look_at(std::string(cells[*signal]) + (keys.value ? "" : endings.front()));
      });
    }
    if (keys.value && signal)
      keys.unit = dialect.column("unit|units|uom|unitsabbreviation|engunits|einheit");
    if (!signal) keys.value.reset();
    keys.phase = dialect.column("phase|ph|phases|phase id|conductor");
    if (keys.phase && !holds_phases(table, *keys.phase)) keys.phase.reset();
  }
  for (const std::size_t column : table.others) {
    if (!has_buses && is_key_among(dialect.samples()[column].words, kStationWords) &&
        std::ranges::count(keys.names, column) == 0)
      keys.stations.push_back(column);
  }
  return keys;
}

RowKeys surveyed_keys(const Table& table) {
  RowKeys keys = named_keys(table);
  const std::vector<std::size_t> possible = possible_keys(table, keys);
  if (possible.empty() && keys.stations.empty()) return keys;
  const std::vector<std::size_t> times = table.clocks.front().all();
  std::vector<std::size_t> columns = keys.all();
  columns.insert(columns.end(), possible.begin(), possible.end());
  columns.insert(columns.end(), times.begin(), times.end());
  std::ranges::sort(columns);
  columns.erase(std::unique(columns.begin(), columns.end()), columns.end());
  const std::vector<Hashes> hashes = hash_columns(table, columns);

  // Of a station's name, number and site, only those count that tell more stations apart.
  Hashes so_far(hashes[columns.front()].size());
  std::vector<std::size_t> named = std::exchange(keys.stations, {});
  std::ranges::stable_sort(named, std::greater(), [&](std::size_t k) {
    return std::pair(distinct(hashes[k]), !table.dialect.samples()[k].fault.empty());
  });
  for (const std::size_t column : named) {
    Hashes with = combined(so_far, hashes[column]);
    if (distinct(with) == distinct(so_far)) continue;
    so_far = std::move(with);
    keys.stations.push_back(column);
  }
  keys.has_one_station = keys.stations.empty() && !named.empty();
  if (keys.has_one_station) keys.stations = {named.front()};
  if (times.empty()) return keys;
  for (const std::size_t column : keys.names) so_far = combined(std::move(so_far), hashes[column]);
  for (const std::size_t column : times) so_far = combined(std::move(so_far), hashes[column]);
  if (keys.phase) so_far = combined(std::move(so_far), hashes[*keys.phase]);
  tell_rows_apart(table, possible, hashes, std::move(so_far), keys);
  return keys;
}

std::string station_in(const Table& table, const RowKeys& keys, const Cells& cells) {
  std::string station;
  for (const std::size_t column : keys.stations) {
    // InfluxDB writes its tags like station=north.
    const std::string_view cell = cells[column].substr(cells[column].rfind('=') + 1);
    const bool is_tag = table.dialect.samples()[column].words == "tags";
    station += (station.empty() ? "" : ".") + table.name_in(is_tag ? cell : cells[column]);
  }
  return station;
}

}  // namespace gridid::io
