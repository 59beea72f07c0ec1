#include "io/text/cell_values.hpp"

#include <fast_float/fast_float.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "base/constants.hpp"
#include "base/text.hpp"
#include "io/text/units.hpp"

namespace gridid::io {
namespace {

constexpr std::string_view kDigits = "0123456789";
constexpr std::string_view kOfNumbers = "0123456789+-.,eE";
constexpr std::size_t kNowhere = std::string_view::npos;

bool has_three_digits_at(std::string_view text, std::size_t at) {
  return std::min(text.find_first_not_of(kDigits, at), text.size()) == at + 3;
}

/// Whether the mark can be that between thousands: it always has three digits after it, and some
/// before.
bool groups_thousands(std::string_view cell, char mark) {
  const std::size_t first = cell.find(mark);
  const std::size_t digit = cell.find_first_of(kDigits);
  if (first == kNowhere || digit > first || first - digit > 3 || cell[digit] == '0') return false;
  for (std::size_t at = first; at != kNowhere; at = cell.find(mark, at + 1)) {
    if (!has_three_digits_at(cell, at + 1)) return false;
  }
  return true;
}

/// With an ASCII minus, and without a plus or the spaces and apostrophes between thousands.
std::string plain_number(std::string_view cell) {
  std::string text(cell.substr(cell.starts_with('+') && !cell.starts_with("+-") ? 1 : 0));
  if (text.find_first_not_of(kOfNumbers) == kNowhere) return text;
  if (text.starts_with("−")) text.replace(0, std::string_view("−").size(), "-");
  for (const std::string_view mark : {" ", "\u00A0", "\u202F", "\u2009", "\xA0", "'", "’"}) {
    for (std::size_t at = text.find(mark, 1); at != kNowhere; at = text.find(mark, at)) {
      if (kDigits.find(text[at - 1]) == kNowhere || !has_three_digits_at(text, at + mark.size()))
        break;
      text.erase(at, mark.size());
    }
  }
  return text;
}

/// A known unit after the last digit, or after the letter of a complex number and a space.
NameAndUnit split_trailing_unit(std::string_view cell) {
  for (const std::size_t last : {cell.find_last_of(kDigits), cell.rfind(' ')}) {
    if (last == kNowhere) continue;
    std::string_view unit = base::trim_blanks(cell.substr(last + 1));
    if (unit.starts_with("\u00A0")) unit.remove_prefix(2);
    if (parse_unit(unit)) return {base::trim_blanks(cell.substr(0, last + 1)), unit};
  }
  return {cell, ""};
}

std::optional<std::complex<double>> complex_in(std::string_view cell, const NumberFormat& format) {
  if (cell.starts_with('(') && cell.ends_with(')')) cell = cell.substr(1, cell.size() - 2);
  std::string text = base::ascii_lowercase(cell);
  std::erase(text, ' ');
  const auto joined = [&](std::string_view first, std::string_view second,
                          double angle) -> std::optional<std::complex<double>> {
    const auto is_number = [](std::string_view part) {
      return has_digit(part) || part.ends_with("nan");
    };
    const std::optional<double> a = format.number_in(first);
    const std::optional<double> b = format.number_in(second);
    if (!a || !b || !is_number(first) || !is_number(second)) return std::nullopt;
    if (angle == 0) return std::complex(*a, *b);
    return *a * std::complex(std::cos(*b * angle), std::sin(*b * angle));
  };
  for (const std::string_view mark : {"∠", "<", "@", "/_"}) {
    const std::size_t at = text.find(mark);
    if (at == kNowhere) continue;
    const auto [angle, unit] = split_trailing_unit(std::string_view(text).substr(at + mark.size()));
    const Unit known = parse_unit(unit).value_or(Unit{Measure::angle, kDegree});
    if (known.measure != Measure::angle) return std::nullopt;
    return joined(text.substr(0, at), angle, known.scale);
  }
  // The sign between the parts is the last one that is not of an exponent.
  std::size_t sign = text.find_last_of("+-");
  while (sign != kNowhere && sign > 0 && text[sign - 1] == 'e')
    sign = text.find_last_of("+-", sign - 1);
  if (sign == kNowhere) sign = 0;
  std::string second = text.substr(sign);
  const std::size_t letter = second.find_first_of("ijdr");
  if (letter == kNowhere) return std::nullopt;
  const char form = second[letter];
  const bool is_polar = form == 'd' || form == 'r';
  if (letter + 1 != second.size() && (letter != 1 || is_polar || sign == 0)) return std::nullopt;
  if (is_polar && sign == 0) return std::nullopt;
  second.erase(letter, 1);
  return joined(sign == 0 ? "0" : text.substr(0, sign), second,
                !is_polar     ? 0
                : form == 'd' ? kDegree
                              : 1);
}

}  // namespace

bool has_digit(std::string_view text) {
  return std::ranges::any_of(text, [](char c) { return c >= '0' && c <= '9'; });
}

bool means_missing(std::string_view cell) {
  if (cell.empty() || cell[0] == '#' || cell.starts_with("[-")) return true;
  if (has_digit(cell)) return cell.ends_with(".#IND") || cell.ends_with(".#QNAN");
  static const std::set<std::string, std::less<>> kWords{
      "bad",     "comm",    "configure",   "created",   "def",     "disconnected", "empty",
      "epäluku", "err",     "error",       "fail",      "failed",  "failure",      "geen",
      "invalid", "missing", "n",           "na",        "nan",     "nat",          "neun",
      "nil",     "no",      "nodata",      "non",       "none",    "not",          "null",
      "off",     "offline", "out",         "overflow",  "range",   "shut",         "shutdown",
      "stale",   "timeout", "unavailable", "undefined", "unknown", "ungültig",     "não",
      "nie",     "není",    "не",          "非数字",    "非数值",  "非數值"};
  const std::string lower = base::ascii_lowercase(cell);
  constexpr std::string_view kMarks = " +-_./?*()<>\\";
  if (lower.find_first_not_of(kMarks) == kNowhere || lower == "–" || lower == "—") return true;
  for (std::size_t at = 0; at < lower.size();) {
    const std::size_t end = std::min(lower.find_first_of(kMarks, at), lower.size());
    if (kWords.contains(std::string_view(lower).substr(at, end - at))) return true;
    at = end + 1;
  }
  return lower.starts_with("не\u00A0");
}

std::optional<double> NumberFormat::number_in(std::string_view cell) const {
  if (means_missing(cell)) return base::kNan;
  std::string text = plain_number(cell);
  const char thousands = decimal == ',' ? '.' : ',';
  if (text.find(thousands) != kNowhere) {
    const bool is_plain = has_thousands || text.find(decimal) != kNowhere;
    if (!is_plain || !groups_thousands(text, thousands)) return std::nullopt;
    std::erase(text, thousands);
  }
  std::ranges::replace(text, decimal, '.');
  double value = 0;
  const auto [stop, error] = fast_float::from_chars(text.data(), text.data() + text.size(), value);
  if (error == std::errc::invalid_argument || stop != text.data() + text.size())
    return std::nullopt;
  return value;
}

std::optional<CellValue> NumberFormat::value_in(std::string_view cell) const {
  if (const auto real = number_in(cell)) return CellValue{*real};
  if (const auto whole = complex_in(cell, *this)) return CellValue{*whole, true};
  const auto [number, unit] = split_trailing_unit(cell);
  if (unit.empty()) return std::nullopt;
  if (const auto real = number_in(number)) return CellValue{*real, false, unit};
  if (const auto whole = complex_in(number, *this)) return CellValue{*whole, true, unit};
  return std::nullopt;
}

void NumberSurvey::add(std::string_view cell) {
  const bool is_bare = cell.find_first_not_of(kOfNumbers) == kNowhere;
  const std::string text = plain_number(is_bare ? cell : split_trailing_unit(cell).name);
  const std::size_t last = text.find_last_of(".,");
  if (last == kNowhere || text.find_first_not_of(kOfNumbers) != kNowhere ||
      std::ranges::count(text, text[last]) > 1)
    return;
  has_comma_ = has_comma_ || text.find(',') != kNowhere;
  has_point_ = has_point_ || text.find('.') != kNowhere;
  if (!groups_thousands(text, text[last]) || text.find_first_of(".,") != last)
    (text[last] == ',' ? shows_decimal_comma_ : shows_decimal_point_) = true;
}

std::optional<NumberFormat> NumberSurvey::format(const std::string& given) const {
  if (given.empty() && has_comma_ && shows_decimal_comma_ == shows_decimal_point_)
    return std::nullopt;
  const bool is_comma = given.empty() ? shows_decimal_comma_ : given == "comma";
  return NumberFormat{is_comma ? ',' : '.', is_comma ? has_point_ : has_comma_};
}

}  // namespace gridid::io
