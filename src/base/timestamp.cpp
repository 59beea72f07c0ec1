#include "base/timestamp.hpp"

#include <fast_float/fast_float.h>
#include <fmt/chrono.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <ctime>
#include <limits>
#include <tuple>
#include <utility>
#include <vector>

#include "base/text.hpp"

namespace gridid::base {
namespace {

constexpr double kNoDate = std::numeric_limits<double>::quiet_NaN();

bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool is_letter(char c) { return (c >= 'a' && c <= 'z') || static_cast<unsigned char>(c) > 127; }

template <class Test>
std::string_view take_while(std::string_view& text, Test test) {
  const std::string_view run = text.substr(0, std::ranges::find_if_not(text, test) - text.begin());
  text.remove_prefix(run.size());
  return run;
}

void skip(std::string_view& text, std::string_view characters) {
  text.remove_prefix(std::min(text.find_first_not_of(characters), text.size()));
}

int number_of(std::string_view digits) {
  int value = 0;
  for (const char c : digits.substr(0, 8)) value = 10 * value + (c - '0');
  return value;
}

bool starts_with_any(std::string_view word, std::string_view starts) {
  while (!starts.empty()) {
    if (word.starts_with(take_while(starts, is_letter))) return true;
    skip(starts, " ");
  }
  return false;
}

/// From 1, or 0 for none. In the languages of western Europe, as UTF-8 or Latin-1.
int month_named(std::string_view word) {
  constexpr std::array<std::string_view, 12> kStarts{"jan gen ene jän j\xE4n",
                                                     "feb fev fév f\xE9v",
                                                     "mar mrz mrt maa mär m\xE4r",
                                                     "apr avr abr",
                                                     "may mai mag mei maj",
                                                     "jun juin giu",
                                                     "jul juil lug",
                                                     "aug ago aou aoû ao\xFB",
                                                     "sep set",
                                                     "oct okt ott out",
                                                     "nov",
                                                     "dec dez dic des déc d\351c"};
  for (int month = 1; month <= 12 && !word.empty(); ++month) {
    if (starts_with_any(word, kStarts.at(month - 1))) return month;
  }
  return 0;
}

double midnight(int year, int month, int day) {
  if (year > 5000 || month > 12 || day > 31) return kNoDate;
  const std::chrono::year_month_day date = std::chrono::year(year) / month / day;
  if (!date.ok()) return kNoDate;
  return 86400 * static_cast<double>(std::chrono::sys_days(date).time_since_epoch().count());
}

std::optional<Stamp> take_date(std::string_view& text) {
  std::vector<std::string_view> fields;
  int named_month = 0;
  const bool has_dots = text.find('.') < 3;
  while (fields.size() + (named_month > 0 ? 1 : 0) < 3) {
    skip(text, " ,./-");
    const std::string_view word = take_while(text, is_letter);
    const std::string_view digits = word.empty() ? take_while(text, is_digit) : "";
    if (const int month = month_named(word)) {
      named_month = month;
    } else if (digits.size() == 8 && fields.empty()) {
      fields = {digits.substr(0, 4), digits.substr(4, 2), digits.substr(6)};
    } else if (!digits.empty() && digits.size() <= 4) {
      fields.push_back(digits);
    } else if (!starts_with_any(word, "mon tue wed thu fri sat sun")) {
      return std::nullopt;
    }
  }
  if (fields.size() + (named_month > 0 ? 1 : 0) > 3) return std::nullopt;
  if (fields.front().size() == 4)
    std::ranges::reverse(fields);
  else if (named_month == 0) {
    int year = number_of(fields[2]);
    if (fields[2].size() <= 2) year += year < 70 ? 2000 : 1900;
    const int first = number_of(fields[0]);
    const int second = number_of(fields[1]);
    // Nobody writes the month first with dots.
    return Stamp{Stamp::Form::either_date, midnight(year, second, first),
                 has_dots ? kNoDate : midnight(year, first, second)};
  }
  int year = number_of(fields.back());
  if (fields.back().size() <= 2) year += year < 70 ? 2000 : 1900;
  const int month = named_month > 0 ? named_month : number_of(fields[1]);
  return Stamp{Stamp::Form::date, midnight(year, month, number_of(fields[0])), kNoDate};
}

/// NaN if it is no time of day.
double take_time_of_day(std::string_view& text) {
  std::array<int, 3> fields{};
  std::size_t count = 3;
  std::string_view digits = take_while(text, is_digit);
  if (digits.size() == 6) {
    fields = {number_of(digits.substr(0, 2)), number_of(digits.substr(2, 2)),
              number_of(digits.substr(4))};
  } else {
    fields[0] = number_of(digits);
    if (digits.empty() || text.find_first_of(":.-_") != 0) return kNoDate;
    const char mark = text[0];
    for (count = 1; count < 3 && text.starts_with(mark); ++count) {
      text.remove_prefix(1);
      digits = take_while(text, is_digit);
      if (digits.empty() || digits.size() > 2) return kNoDate;
      fields.at(count) = number_of(digits);
    }
    if (count < 3 && mark != ':') return kNoDate;
  }
  double fraction = 0;
  if (text.find_first_of(".,:") == 0) {
    const bool has_colon = text[0] == ':';
    text.remove_prefix(1);
    digits = take_while(text, is_digit);
    // 30:00.5 is what a spreadsheet leaves of a time, and :20 may count frames.
    if (count < 3 || (has_colon && digits.size() % 3 != 0)) return kNoDate;
    fraction = finite_number("0." + std::string(digits)).value_or(0);
  }
  skip(text, " ");
  for (const std::string_view half : {"am", "pm", "a.m.", "p.m."}) {
    if (!text.starts_with(half)) continue;
    if (fields[0] > 12) return kNoDate;
    fields[0] = fields[0] % 12 + (half[0] == 'p' ? 12 : 0);
    text.remove_prefix(half.size());
  }
  if (fields[0] > 24 || fields[1] > 59 || fields[2] > 60) return kNoDate;
  return 3600 * fields[0] + 60 * fields[1] + fields[2] + fraction;
}

/// 20260131180000, which as milliseconds would lie six centuries ahead.
bool is_packed_date(std::string_view text) {
  return text.starts_with("20") && std::min(text.find('.'), text.size()) == 14;
}

Stamp number_stamp(std::string_view text, double number) {
  Stamp stamp{Stamp::Form::number, number};
  std::int64_t whole = 0;
  const char* const end = text.data() + text.size();
  if (number > 1e15 && number < 9e18 && std::from_chars(text.data(), end, whole).ptr == end)
    stamp.residue = static_cast<float>(whole - static_cast<std::int64_t>(number));
  return stamp;
}

}  // namespace

std::optional<double> finite_number(std::string_view text) {
  double value = 0;
  const char* const end = text.data() + text.size();
  const auto [stop, error] = fast_float::from_chars(text.data(), end, value);
  if (error != std::errc() || stop != end || !std::isfinite(value)) return std::nullopt;
  return value;
}

std::optional<int> parse_zone_offset(std::string_view text) {
  const std::string lower = ascii_lowercase(text);
  text = lower;
  const std::string_view word = take_while(text, is_letter);
  if (!word.empty() && word != "z" && word != "utc" && word != "gmt") return std::nullopt;
  if (text.empty()) return word.empty() ? std::nullopt : std::optional(0);
  if (text[0] != '+' && text[0] != '-') return std::nullopt;
  const int sign = text[0] == '-' ? -1 : 1;
  text.remove_prefix(1);
  std::string_view hours = take_while(text, is_digit);
  skip(text, ":h");
  std::string_view minutes = take_while(text, is_digit);
  if (hours.size() == 4 && minutes.empty())
    std::tie(hours, minutes) = std::pair(hours.substr(0, 2), hours.substr(2));
  if (!text.empty() || hours.empty() || number_of(hours) > 14 || number_of(minutes) > 59) {
    return std::nullopt;
  }
  return sign * (3600 * number_of(hours) + 60 * number_of(minutes));
}

bool is_zone_abbreviation(std::string_view word) {
  const std::string lower = ascii_lowercase(word);
  return lower == "mez" || lower == "mesz" || lower == "msk" ||
         ((lower.size() == 3 || lower.size() == 4) && lower.back() == 't' &&
          std::ranges::all_of(lower, is_letter));
}

std::optional<int> offset_of_abbreviation(std::string_view word) {
  constexpr std::array<std::pair<std::string_view, int>, 22> kHours{
      {{"wet", 0},   {"west", 1},  {"cet", 1},   {"cest", 2}, {"mez", 1},  {"mesz", 2},
       {"eet", 2},   {"eest", 3},  {"msk", 3},   {"awst", 8}, {"jst", 9},  {"aest", 10},
       {"aedt", 11}, {"nzst", 12}, {"nzdt", 13}, {"est", -5}, {"edt", -4}, {"cdt", -5},
       {"mst", -7},  {"mdt", -6},  {"pst", -8},  {"pdt", -7}}};
  const std::string lower = ascii_lowercase(word);
  for (const auto& [name, hours] : kHours) {
    if (name == lower) return 3600 * hours;
  }
  return std::nullopt;
}

std::optional<Stamp> parse_stamp(std::string_view text) {
  const std::optional<double> number = finite_number(text);
  if (number && !is_packed_date(text)) return number_stamp(text, *number);
  std::string lower = ascii_lowercase(text);
  if (number) lower.insert(8, 1, 't');
  text = lower;
  // A time of day alone counts from the first midnight of 1970.
  std::optional<Stamp> stamp =
      text.find(':') < 3 ? Stamp{Stamp::Form::date, 0, kNoDate} : take_date(text);
  if (!stamp) return std::nullopt;
  skip(text, " ,t_-");
  double seconds = text.empty() ? 0 : take_time_of_day(text);
  skip(text, " ");
  if (!text.empty()) {
    std::optional<int> offset = parse_zone_offset(text);
    stamp->names_zone = !offset;
    if (!offset && !is_zone_abbreviation(text)) return std::nullopt;
    if (!offset) offset = offset_of_abbreviation(text);
    stamp->has_zone = offset.has_value();
    seconds -= offset.value_or(0);
  }
  stamp->value += seconds;
  stamp->month_first += seconds;
  return std::isnan(stamp->value) && std::isnan(stamp->month_first) ? std::nullopt : stamp;
}

std::string format_timestamp(double seconds) {
  const double whole = std::floor(seconds + 5e-7);
  const long long microseconds = std::max(0LL, std::llround((seconds - whole) * 1e6));
  std::string fraction = fmt::format(".{:06}", microseconds);
  fraction.erase(microseconds == 0 ? 0 : fraction.find_last_not_of('0') + 1);
  return fmt::format("{:%Y-%m-%dT%H:%M:%S}{}Z", fmt::gmtime(static_cast<std::time_t>(whole)),
                     fraction);
}

}  // namespace gridid::base

namespace gridid {

std::optional<double> parse_duration(std::string_view text) {
  constexpr std::array<std::pair<std::string_view, double>, 5> kUnits{
      {{"ms", 1e-3}, {"s", 1}, {"min", 60}, {"h", 3600}, {"d", 86400}}};
  double scale = 1;
  for (const auto& [unit, seconds] : kUnits) {
    if (!text.ends_with(unit)) continue;
    text = base::trim_blanks(text.substr(0, text.size() - unit.size()));
    scale = seconds;
    break;
  }
  const auto count = base::finite_number(text);
  if (!count || *count < 0) return std::nullopt;
  return *count * scale;
}

std::optional<double> parse_timestamp(std::string_view text) {
  const std::optional<base::Stamp> stamp = base::parse_stamp(text);
  if (!stamp || stamp->form == base::Stamp::Form::either_date || stamp->names_zone ||
      text.find(':') < 3)
    return std::nullopt;
  return stamp->value;
}

}  // namespace gridid
