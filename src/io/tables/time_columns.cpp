#include "io/tables/time_columns.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>

#include "base/text.hpp"
#include "io/recordings/channel_names.hpp"
#include "io/tables/column_words.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/units.hpp"

namespace gridid::io {
namespace {

/// Seconds since 1970 are beyond this, and the numbers of rows are not.
constexpr double kLeastEpoch = 1e8;

bool holds_dates(const ColumnSample& sample) {
  const auto stamp = sample.fault.empty() ? std::nullopt : base::parse_stamp(sample.first);
  return stamp && stamp->form != base::Stamp::Form::number;
}

bool holds_epochs(const ColumnSample& sample) {
  return base::finite_number(sample.first).value_or(0) > kLeastEpoch;
}

/// Such as `time`, `time.1` or `VA timestamp`.
bool mentions_time(const std::string& words) {
  const std::string plain = words.substr(0, words.find_last_not_of("0123456789 ") + 1);
  return is_among(plain, kTimeWords) ||
         is_among(plain.substr(0, plain.find(' ')), "time|timestamp") ||
         is_among(plain.substr(plain.rfind(' ') + 1), "time|timestamp");
}

/// From a name like `Time (UTC+02:00)`, `time_utc` or `Date [Europe/Berlin]`.
std::string zone_in(std::string heading) {
  for (const char* sign : {"+ ", "- "}) {
    if (const std::size_t at = heading.find(sign); at != std::string::npos)
      heading.erase(at + 1, 1);
  }
  const std::string_view name = heading;
  constexpr std::string_view kMarks = " ()[],";
  std::string zone;
  const auto is_capital = [](char c) { return c >= 'A' && c <= 'Z'; };
  for (std::size_t at = 0; at < name.size();) {
    const std::size_t end = std::min(name.find_first_of(kMarks, at), name.size());
    const std::string_view word = name.substr(at, end - at);
    const std::string_view tail = word.substr(word.rfind('_') + 1);
    if (is_among(word.substr(0, word.find('/')),
                 "Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US") &&
        word.find('/') != std::string_view::npos)
      zone = word;
    else if (base::parse_zone_offset(tail) ||
             (base::offset_of_abbreviation(tail) && !tail.ends_with("est")) ||
             (at > 0 && base::is_zone_abbreviation(tail) && std::ranges::all_of(tail, is_capital)))
      zone = tail;
    at = end + 1;
  }
  return zone;
}

std::string time_unit_of(const std::string& name, const std::string& words) {
  const std::string unit = base::ascii_lowercase(split_unit(name).unit);
  for (const char* known : {"ms", "us", "ns", "ticks"}) {
    if (unit == known || words.substr(words.rfind(' ') + 1) == known) return known;
  }
  return unit == "µs" ? "us" : "";
}

void find_fraction(const CsvDialect& dialect, TimeColumns& time) {
  constexpr std::array<std::pair<std::string_view, double>, 4> kNames{
      {{"ms|msec|msecs|millis|millisec|millisecond|milliseconds|time ms|timestamp ms", 1e3},
       {"us|µs|usec|usecs|micros|microsec|microsecond|microseconds|time us|timestamp us", 1e6},
       {"ns|nsec|nanos|nanosec|nanosecond|nanoseconds|time ns|timestamp ns", 1e9},
       {"fracsec|frac sec|frac|fraction|fos|fraction of second|fraction of a second|fractional "
        "seconds|subsecond|subseconds|subsec",
        0}}};
  for (const auto& [names, per_second] : kNames) {
    const std::optional<std::size_t> column = dialect.column(names);
    if (!column || std::ranges::count(time.parts, *column) > 0) continue;
    const ColumnSample& sample = dialect.samples()[*column];
    if (!sample.fault.empty() ||
        (per_second > 0 && base::finite_number(sample.first) >= per_second))
      continue;
    // Further from the time, this is the voltage of phase S.
    if (sample.words == "us" && *column != time.parts.back() + 1) continue;
    time.fraction = column;
    time.stated.fractions = per_second;
    if (per_second > 0) return;
    const std::string unit = time_unit_of(dialect.names()[*column], "");
    time.stated.fractions = unit == "ms" ? 1e3 : unit == "us" ? 1e6 : unit == "ns" ? 1e9 : 0;
  }
}

std::vector<std::size_t> calendar_fields(const CsvDialect& dialect) {
  std::vector<std::size_t> fields;
  for (const char* names :
       {"year|yyyy", "month", "day", "hour", "minute|min", "second|sec|seconds"}) {
    const std::optional<std::size_t> column = dialect.column(names);
    if (!column) break;
    fields.push_back(*column);
  }
  return fields.size() >= 3 ? fields : std::vector<std::size_t>();
}

/// A column of another name is the time if it looks like one.
std::optional<std::size_t> unnamed_time(const CsvDialect& dialect,
                                        std::optional<std::size_t> date) {
  const std::vector<ColumnSample>& samples = dialect.samples();
  for (std::size_t k = 0; k < samples.size(); ++k) {
    if (k == date) continue;
    if (date ? holds_dates(samples[k]) && samples[k].first.find(':') < 3 : holds_dates(samples[k]))
      return k;
    if (!date && holds_epochs(samples[k]) &&
        (mentions_time(samples[k].words) ||
         (k == 0 && !parse_channel_name(dialect.names()[k]).value_or(ChannelName{}).part)))
      return k;
  }
  return std::nullopt;
}

TimeColumns main_time(const CsvDialect& dialect) {
  const std::vector<ColumnSample>& samples = dialect.samples();
  TimeColumns found;
  std::optional<std::size_t> time = dialect.column(kTimeWords);
  if (!time) found.parts = calendar_fields(dialect);
  if (found.parts.empty()) {
    std::optional<std::size_t> date = dialect.column(kDateWords);
    if (!time) time = unnamed_time(dialect, date);
    // A date and a time of day stand side by side, whatever their names.
    if (time && !date && samples[*time].first.find(':') == std::string::npos &&
        holds_dates(samples[*time]) && *time + 1 < samples.size() &&
        samples[*time + 1].first.find(':') < 3)
      date = std::exchange(time, *time + 1);
    if (time && !date && *time > 0 && samples[*time].first.find(':') < 3 &&
        holds_dates(samples[*time - 1]))
      date = *time - 1;
    const std::optional<std::size_t> hours = dialect.column("hour");
    found.has_hours = hours && time && samples[*time].unit == "sec";
    if (found.has_hours) found.parts.push_back(*hours);
    const auto is_of_day = [&] { return samples[*time].first.find(':') < 3; };
    if (!found.has_hours && date && (!time || is_of_day())) found.parts.push_back(*date);
    if (time) found.parts.push_back(*time);
  }
  if (found.parts.empty()) return found;
  find_fraction(dialect, found);
  found.zone = dialect.column("time zone|timezone|tz|utc offset");
  if (found.zone && !base::parse_zone_offset(samples[*found.zone].first) &&
      !base::is_zone_abbreviation(samples[*found.zone].first))
    found.zone.reset();
  return found;
}

void read_names(const CsvDialect& dialect, TimeColumns& time) {
  for (const std::size_t column : time.parts) {
    const std::string& name = dialect.names()[column];
    time.stated.unit = time_unit_of(name, dialect.samples()[column].words);
    if (std::string zone = zone_in(name); !zone.empty()) time.stated.zone = std::move(zone);
  }
}

}  // namespace

std::vector<std::size_t> TimeColumns::all() const {
  std::vector<std::size_t> columns = parts;
  if (fraction) columns.push_back(*fraction);
  if (zone) columns.push_back(*zone);
  return columns;
}

base::Stamp TimeColumns::read(const CsvDialect& dialect, const Cells& cells,
                              std::size_t line) const {
  if (parts.size() == 1 && !fraction && !zone && dialect.format().decimal == '.') {
    if (const auto stamp = base::parse_stamp(cells[parts.front()])) return *stamp;
  }
  const auto number_at = [&](std::size_t column) {
    return dialect.value_at(cells[column], line, column, "").value.real();
  };
  std::string text;
  for (std::size_t k = 0; k < parts.size(); ++k) {
    const std::string_view cell = cells[parts[k]];
    if (means_missing(cell) && !cell.starts_with("##")) return {};
    if (!has_digit(cell)) {
      dialect.fail(
          line, fmt::format("'{}' is not a time. Remove rows that are not samples, such as totals.",
                            quotable(cell)));
    }
    if (k > 0) text += parts.size() == 2 ? ' ' : "-- ::"[k - 1];
    text += cell;
  }
  if (parts.empty()) return {};
  if (has_hours)
    return {base::Stamp::Form::number, 3600 * number_at(parts[0]) + number_at(parts[1])};
  if (parts.size() == 4) text += ":00";
  if (zone) text.append(" ").append(cells[*zone]);
  const bool is_whole = text.find_first_not_of("0123456789") == std::string::npos;
  const std::optional<double> number = is_whole || text.find(':') != std::string::npos
                                           ? std::nullopt
                                           : dialect.format().number_in(text);
  std::optional<base::Stamp> stamp = base::parse_stamp(text);
  if (number && (!stamp || stamp->form == base::Stamp::Form::number))
    stamp = {base::Stamp::Form::number, *number};
  if (!stamp) {
    dialect.fail(line,
                 fmt::format("the time '{}' cannot be read. Write it like 2026-01-31T18:00:00Z, or "
                             "remove the column: identify needs none.",
                             quotable(text)));
  }
  if (fraction) stamp->fraction = number_at(*fraction);
  if (!(stamp->fraction >= 0))
    dialect.fail(line,
                 "its fraction of a second is missing or negative. Complete or remove the row.");
  return *stamp;
}

std::vector<TimeColumns> find_time_columns(const CsvDialect& dialect) {
  std::vector<TimeColumns> clocks{main_time(dialect)};
  const std::vector<ColumnSample>& samples = dialect.samples();
  const std::vector<std::size_t> own = clocks.front().all();
  if (own.size() == 1) {
    const auto is_time = [&](std::size_t k) {
      const ColumnSample& sample = samples[k];
      if (k == own.front() || holds_dates(sample)) return true;
      return sample.words == samples[own.front()].words
                 ? !sample.words.empty()
                 : holds_epochs(sample) && mentions_time(sample.words);
    };
    // Each stands before its signals, from the first column on.
    std::vector<TimeColumns> several;
    for (std::size_t k = 0; k + 1 < samples.size(); ++k) {
      if (is_time(k) && !is_time(k + 1) && samples[k + 1].fault.empty() &&
          !samples[k + 1].words.empty())
        several.push_back({{k}});
    }
    if (several.size() > 1 && several.front().parts.front() == 0) clocks = std::move(several);
  }
  for (TimeColumns& clock : clocks) read_names(dialect, clock);
  return clocks;
}

}  // namespace gridid::io
