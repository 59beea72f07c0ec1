#include "formats/timestamp.hpp"

#include <fast_float/fast_float.h>
#include <fmt/chrono.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <ctime>
#include <utility>

#include "formats/csv_cells.hpp"

namespace gridid {
namespace {

/// In `pattern`, 0 is any digit and T is a T or a space.
bool has_shape(std::string_view text, std::string_view pattern) {
  return std::equal(text.begin(), text.end(), pattern.begin(), pattern.end(), [](char c, char p) {
    return p == '0' ? c >= '0' && c <= '9' : c == p || (p == 'T' && c == ' ');
  });
}

int two_digits(std::string_view text, std::size_t at) {
  return 10 * (text[at] - '0') + (text[at + 1] - '0');
}

std::optional<int> zone_seconds(std::string_view zone) {
  if (zone.empty() || zone == "Z") return 0;
  if (!has_shape(zone, "+00:00") && !has_shape(zone, "-00:00")) return std::nullopt;
  return (zone[0] == '-' ? -60 : 60) * (60 * two_digits(zone, 1) + two_digits(zone, 4));
}

}  // namespace

std::optional<double> finite_number(std::string_view text) {
  double value = 0;
  const char* const end = text.data() + text.size();
  const auto [stop, error] = fast_float::from_chars(text.data(), end, value);
  if (error != std::errc() || stop != end || !std::isfinite(value)) return std::nullopt;
  return value;
}

std::optional<double> parse_duration(std::string_view text) {
  constexpr std::array<std::pair<std::string_view, double>, 5> kUnits{
      {{"ms", 1e-3}, {"s", 1}, {"min", 60}, {"h", 3600}, {"d", 86400}}};
  double scale = 1;
  for (const auto& [unit, seconds] : kUnits) {
    if (!text.ends_with(unit)) continue;
    text = trim_blanks(text.substr(0, text.size() - unit.size()));
    scale = seconds;
    break;
  }
  const auto count = finite_number(text);
  if (!count || *count < 0) return std::nullopt;
  return *count * scale;
}

std::optional<double> parse_timestamp(std::string_view text) {
  constexpr std::string_view kShape = "0000-00-00T00:00:00";
  if (!has_shape(text.substr(0, kShape.size()), kShape)) return finite_number(text);

  const std::chrono::year_month_day date =
      std::chrono::year(100 * two_digits(text, 0) + two_digits(text, 2)) / two_digits(text, 5) /
      two_digits(text, 8);
  const int hour = two_digits(text, 11);
  const int minute = two_digits(text, 14);
  const std::string_view tail = text.substr(17);
  const std::size_t zone_at = std::min(tail.find_first_not_of("0123456789."), tail.size());
  const auto second = finite_number(tail.substr(0, zone_at));
  const auto zone = zone_seconds(tail.substr(zone_at));
  if (!date.ok() || hour > 23 || minute > 59 || !second || *second >= 61 || !zone) {
    return std::nullopt;
  }
  const auto days = static_cast<double>(std::chrono::sys_days(date).time_since_epoch().count());
  return 86400 * days + (3600 * hour + 60 * minute - *zone) + *second;
}

std::string format_timestamp(double seconds) {
  const double whole = std::floor(seconds + 5e-7);
  const long long microseconds = std::max(0LL, std::llround((seconds - whole) * 1e6));
  std::string fraction = fmt::format(".{:06}", microseconds);
  fraction.erase(microseconds == 0 ? 0 : fraction.find_last_not_of('0') + 1);
  return fmt::format("{:%Y-%m-%dT%H:%M:%S}{}Z", fmt::gmtime(static_cast<std::time_t>(whole)),
                     fraction);
}

}  // namespace gridid
