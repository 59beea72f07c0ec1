#pragma once

#include <string>
#include <string_view>

// What people call the columns that hold no measurement.
namespace gridid::io {

/// In small letters, with a space between words, and without a unit: `_Time_UTC (s)` is `time utc`.
[[nodiscard]] std::string words_of(std::string_view name);

/// The place of the words in a list like `a|b c|d`, counted in characters. `npos` if absent.
[[nodiscard]] std::size_t rank_among(std::string_view words, std::string_view list);

[[nodiscard]] inline bool is_among(std::string_view words, std::string_view list) {
  return rank_among(words, list) != std::string_view::npos;
}

inline constexpr std::string_view kTimeWords =
    "time|timestamp|time stamp|datetime|date time|time utc|timestamp utc|utc time|datetime utc|utc|"
    "epoch|unix time|unixtime|soc|time s|time ms|time us|time ns|timestamp ms|timestamp us|"
    "timestamp ns|ticks|zeit|uhrzeit|zeitstempel|t|ts";
inline constexpr std::string_view kDateWords = "date|datum|day";
inline constexpr std::string_view kValueWords = "value|val|wert";

}  // namespace gridid::io
