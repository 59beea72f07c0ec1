#include "io/text/calendar.hpp"

#include <date/tz.h>
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <tuple>
#include <utility>

#include "gridid/error.hpp"
#include "recording/device_join.hpp"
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

/// Times of day without a date count from the first midnight of 1970, and start again at each.
void count_midnights(std::vector<double>& times) {
  double days = 0;
  for (std::size_t k = 1; k < times.size(); ++k) {
    if (times[k] + days < times[k - 1] - 0.75 * kDay) days += kDay;
    times[k] += days;
  }
}

}  // namespace

Calendar::Calendar(std::string file, const ReadOptions& options, std::span<const base::Stamp> all,
                   const StatedTimes& stated)
    : file_(std::move(file)), zone_(options.time_zone), fractions_(stated.fractions) {
  settle_date_order(options.date_order, all);
  settle_unit(options.time_unit.empty() ? stated.unit : options.time_unit, all);
  if (fractions_ == 0) settle_fractions(all);
  settle_zone(stated.zone);
}

void Calendar::settle_zone(const std::string& stated) {
  if (stated.empty()) return;
  if (base::parse_zone_offset(stated) || !base::is_zone_abbreviation(stated)) {
    if (!zone_.empty() && zone_ != stated) {
      notices_.push_back(
          fmt::format("{} states its time zone, {}, so {} was not used", file_, stated, zone_));
    }
    zone_ = stated;
    return;
  }
  if (!zone_.empty()) return;
  const std::optional<int> offset = base::offset_of_abbreviation(stated);
  if (!offset) {
    throw InputError(fmt::format(
        "{}: its time zone '{}' may be one of several. Give --time-zone, such as America/Chicago",
        file_, stated));
  }
  zone_ = fmt::format("{:+}", *offset / 3600);
  notices_.push_back(fmt::format(
      "the times of {} were taken as UTC{} all year, as it says {}; --time-zone gives another zone",
      file_, zone_, stated));
}

/// A FRACSEC counts in its device's time base, which exports leave out.
void Calendar::settle_fractions(std::span<const base::Stamp> all) {
  constexpr double kFastestRate = 240;
  fractions_ = 1;
  const auto largest = std::ranges::max_element(all, {}, &base::Stamp::fraction);
  if (all.empty() || largest->fraction < 1) return;
  std::vector<double> counts;
  for (const base::Stamp& stamp : all) counts.push_back(stamp.fraction);
  const double step = recording::usual_step(counts);
  const auto fits = [&](double time_base) {
    const double rate = step > 0 ? time_base / step : 1;
    return largest->fraction < time_base && rate < kFastestRate + 1 &&
           std::abs(rate / std::round(rate) - 1) < (step < 100 ? 0.05 : 1e-3);
  };
  const std::vector<double> usual{1e6, 16777216, 1e3, 1e7, 1e9};
  const auto found = std::ranges::find_if(usual, fits);
  const bool counts_frames = step == 1 && std::ranges::min(counts) == 0 &&
                             std::abs(all.back().value - all.front().value) >= 2;
  if (found == usual.end() && !counts_frames) {
    throw InputError(
        fmt::format("{}: its fractions of a second, up to {}, have no usual unit. Name their "
                    "column milliseconds, microseconds or nanoseconds, or divide it into seconds",
                    file_, largest->fraction));
  }
  fractions_ = found != usual.end() ? *found : largest->fraction + 1;
  notices_.push_back(
      fmt::format("the fractions in {} were taken as {:.0f} to the second", file_, fractions_));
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
  const bool is_guess = unit.empty();
  if (is_guess) unit = most < 1e11 ? "s" : most < 1e14 ? "ms" : most < 1e17 ? "us" : "ns";
  // As nanoseconds these would lie in 1990 and 1974, before any phasor was recorded.
  if (is_guess && least > 6.2e17 && most < 6.7e17) unit = "ticks";
  if (is_guess && least > 1.2e17 && most < 1.6e17) unit = "filetime";
  const std::map<std::string, std::pair<double, double>> scales{{"s", {1, 0}},
                                                                {"ms", {1e3, 0}},
                                                                {"us", {1e6, 0}},
                                                                {"ns", {1e9, 0}},
                                                                {"excel", {1 / kDay, 25569}},
                                                                {"ticks", {1e7, 621355968e9}},
                                                                {"filetime", {1e7, 116444736e9}}};
  if (!scales.contains(unit)) {
    throw InputError(fmt::format(
        "{}: '{}' is no unit of time. Give s, ms, us, ns, excel, ticks or filetime", file_, unit));
  }
  std::tie(per_second_, count_at_1970_) = scales.at(unit);
  constexpr double kYear2080 = 3.47e9;
  if (is_guess && (count_at_1970_ != 0 || least / per_second_ > kYear2080)) {
    notices_.push_back(fmt::format(
        "the times of {} were read in the unit '{}', and so start at {}; --time-unit gives another",
        file_, unit,
        base::format_timestamp(
            std::min((least - count_at_1970_) / per_second_, recording::kLatestTime))));
  }
}

double Calendar::face_of(const base::Stamp& stamp) const {
  using enum base::Stamp::Form;
  if (stamp.form == missing) return std::numeric_limits<double>::quiet_NaN();
  double time = stamp.form == either_date && is_month_first_ ? stamp.month_first : stamp.value;
  if (stamp.form == number) time = (time - count_at_1970_ + stamp.residue) / per_second_;
  if (stamp.fraction >= fractions_) {
    throw InputError(
        fmt::format("{}: {} is no fraction of a second, of which {} make one. Correct "
                    "the name or the unit of that column",
                    file_, stamp.fraction, fractions_));
  }
  // A time that has its own fraction only repeats it in the other column.
  if (time == std::floor(time)) time += stamp.fraction / fractions_;
  if (std::abs(time) > recording::kLatestTime) {
    throw InputError(
        fmt::format("{}: a time lies thousands of years away. Give --time-unit", file_));
  }
  if (stamp.names_zone && !stamp.has_zone && zone_.empty()) {
    throw InputError(
        fmt::format("{}: the letters after its times may stand for several time zones. Give "
                    "--time-zone, such as America/Chicago",
                    file_));
  }
  return time;
}

std::vector<double> Calendar::instants(std::span<const base::Stamp> stamps) {
  std::vector<double> times;
  times.reserve(stamps.size());
  bool is_local = true;
  bool has_dates = false;
  for (const base::Stamp& stamp : stamps) {
    times.push_back(face_of(stamp));
    is_local = is_local && !stamp.has_zone && stamp.form != base::Stamp::Form::number;
    has_dates = has_dates || times.back() > kDay;
  }
  if (is_local && !has_dates) count_midnights(times);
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
    const bool counts_from_epoch =
        stamps[k].form == base::Stamp::Form::number && count_at_1970_ == 0;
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
  if (std::ranges::count(notices_, notice) == 0) notices_.push_back(notice);
  for (std::size_t k = changes.front(); k < times.size(); ++k) times[k] += kHour;
}

}  // namespace gridid::io
