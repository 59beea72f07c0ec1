#include "io/text/calendar.hpp"

#include <date/tz.h>
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <utility>

#include "gridid/error.hpp"
#include "recording/sample_source.hpp"

namespace gridid::io {
namespace {

constexpr double kHour = 3600;
constexpr double kDay = 24 * kHour;

/// Clocks are put back in the small hours of spring or autumn, depending on the hemisphere.
bool is_night_of_change(double time) {
  const std::string text = base::format_timestamp(time);
  const int month = std::stoi(text.substr(text.size() > 5 ? 5 : 0, 2));
  return std::fmod(time + kHour, kDay) < 5 * kHour &&
         (month == 3 || month == 4 || (month >= 9 && month <= 11));
}

}  // namespace

Calendar::Calendar(std::string file, const ReadOptions& options, std::span<const base::Stamp> all)
    : file_(std::move(file)), zone_(options.time_zone) {
  settle_date_order(options.date_order, all);
  settle_unit(options.time_unit, all);
}

void Calendar::settle_date_order(const std::string& given, std::span<const base::Stamp> all) {
  bool day_first = given != "mdy";
  bool month_first = given != "dmy";
  bool matters = false;
  // Samples come in a steady run, which the wrong order tears apart at each midnight.
  double longest_by_day = 0;
  double longest_by_month = 0;
  const base::Stamp* last = nullptr;
  for (const base::Stamp& stamp : all) {
    if (stamp.form != base::Stamp::Form::either_date) continue;
    day_first = day_first && !std::isnan(stamp.value);
    month_first = month_first && !std::isnan(stamp.month_first);
    matters = matters || stamp.value != stamp.month_first;
    if (last != nullptr) {
      longest_by_day = std::max(longest_by_day, std::abs(stamp.value - last->value));
      longest_by_month =
          std::max(longest_by_month, std::abs(stamp.month_first - last->month_first));
    }
    last = &stamp;
  }
  if (!day_first && !month_first) {
    throw InputError(
        fmt::format("{}: its dates do not all have {}. Write them like 2026-01-31", file_,
                    given.empty() ? "day and month in one order" : "the order " + given));
  }
  is_month_first_ = !day_first;
  if (!(day_first && month_first && matters)) return;
  if (std::min(longest_by_day, longest_by_month) > kHour ||
      std::max(longest_by_day, longest_by_month) < 20 * kDay) {
    throw InputError(
        fmt::format("{}: its dates read both with the day first and with the month first. Give "
                    "--date-order dmy or mdy",
                    file_));
  }
  is_month_first_ = longest_by_month < longest_by_day;
}

void Calendar::settle_unit(std::string unit, std::span<const base::Stamp> all) {
  double least = std::numeric_limits<double>::infinity();
  double most = -least;
  double count = 0;
  for (const base::Stamp& stamp : all) {
    if (stamp.form != base::Stamp::Form::number) continue;
    least = std::min(least, stamp.value);
    most = std::max(most, stamp.value);
    ++count;
  }
  if (count == 0) return;
  // A spreadsheet's days from 2000 to 2050 are also seconds around noon.
  if (unit.empty() && least > 36526 && most < 54789 && most - least < count / 2 && count > 1) {
    throw InputError(
        fmt::format("{}: its times read both as a spreadsheet's days and as seconds. Give "
                    "--time-unit excel or s",
                    file_));
  }
  if (unit.empty()) unit = most < 1e11 ? "s" : most < 1e14 ? "ms" : most < 1e17 ? "us" : "ns";
  const std::map<std::string, double> per_second{
      {"s", 1}, {"ms", 1e3}, {"us", 1e6}, {"ns", 1e9}, {"excel", 1 / kDay}};
  if (!per_second.contains(unit)) {
    throw InputError(
        fmt::format("{}: '{}' is no unit of time. Give s, ms, us, ns or excel", file_, unit));
  }
  per_second_ = per_second.at(unit);
  if (unit == "excel") epoch_ = -25569 * kDay;
}

std::vector<double> Calendar::instants(std::span<const base::Stamp> stamps) {
  std::vector<double> times;
  times.reserve(stamps.size());
  bool is_local = true;
  for (const base::Stamp& stamp : stamps) {
    double time = stamp.form == base::Stamp::Form::either_date && is_month_first_
                      ? stamp.month_first
                      : stamp.value;
    if (stamp.form == base::Stamp::Form::number) time = epoch_ + time / per_second_;
    if (stamp.form == base::Stamp::Form::missing) time = std::numeric_limits<double>::quiet_NaN();
    if (std::abs(time) > recording::kLatestTime) {
      throw InputError(
          fmt::format("{}: a time lies thousands of years away. Give --time-unit", file_));
    }
    is_local = is_local && !stamp.has_zone && stamp.form != base::Stamp::Form::number;
    times.push_back(time);
  }
  if (!zone_.empty()) {
    apply_zone(stamps, times);
  } else if (is_local) {
    undo_clock_change(times);
  }
  return times;
}

void Calendar::apply_zone(std::span<const base::Stamp> stamps, std::vector<double>& times) const {
  const std::optional<int> fixed = base::parse_zone_offset(zone_);
  const date::time_zone* zone = nullptr;
  try {
    if (!fixed) zone = date::locate_zone(zone_);
  } catch (const std::runtime_error&) {
    throw InputError(fmt::format("{}: '{}' is no time zone. Give one like Europe/Berlin or +01:00",
                                 file_, zone_));
  }
  double last = -recording::kLatestTime;
  for (std::size_t k = 0; k < times.size(); ++k) {
    const bool counts_from_epoch = stamps[k].form == base::Stamp::Form::number && epoch_ == 0;
    if (stamps[k].has_zone || counts_from_epoch || std::isnan(times[k])) continue;
    const double face = times[k];
    if (fixed) {
      times[k] -= *fixed;
      continue;
    }
    const date::local_info info =
        zone->get_info(date::local_seconds(std::chrono::seconds(std::llround(std::floor(face)))));
    times[k] = face - static_cast<double>(info.first.offset.count());
    // The hour that comes twice is meant the second time once the face has gone back.
    if (info.result == date::local_info::ambiguous && times[k] < last) {
      times[k] = face - static_cast<double>(info.second.offset.count());
    }
    last = times[k];
  }
}

void Calendar::undo_clock_change(std::vector<double>& times) {
  std::vector<std::size_t> changes;
  for (std::size_t k = 2; k < times.size(); ++k) {
    if (!(times[k] < times[k - 1])) continue;
    const double step = times[k - 1] - times[k - 2];
    // Any other step back shows that the rows are merely out of order.
    if (!(std::abs(times[k] + kHour - times[k - 1] - step) <= step / 2 &&
          is_night_of_change(times[k])))
      return;
    changes.push_back(k);
  }
  if (changes.size() != 1) return;
  const std::string notice = fmt::format(
      "the clock of {} goes back an hour at {}, so later times were put on by one; --time-zone "
      "gives true times",
      file_, base::format_timestamp(times[changes.front()]));
  if (notices_.empty()) notices_.push_back(notice);
  for (std::size_t k = changes.front(); k < times.size(); ++k) times[k] += kHour;
}

}  // namespace gridid::io
