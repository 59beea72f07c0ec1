#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "gridid/time.hpp"

namespace gridid::base {

/// Empty unless the whole text is one finite number.
[[nodiscard]] std::optional<double> finite_number(std::string_view text);

/// A time as it is written, which may not yet tell which instant it is.
struct Stamp {
  enum class Form { missing, number, date, either_date };

  Form form = Form::missing;
  /// The number, or seconds since 1970 by the clock's face. Of `either_date`, with the day first.
  double value = 0;
  double month_first = 0;  ///< likewise of `either_date`. One of the two may be NaN
  bool has_zone = false;   ///< then the values are UTC
  bool names_zone =
      false;            ///< by letters, such as `CET`. Without `has_zone`, several zones have them
  float residue = 0;    ///< what `value` has no digits for, of a long whole number
  double fraction = 0;  ///< of a second, from a column of its own and in that column's unit
};

/// A number, or a date in the usual spellings with its time of day and zone. Empty if it is
/// neither.
[[nodiscard]] std::optional<Stamp> parse_stamp(std::string_view text);

/// Seconds east of UTC, from `Z`, `UTC`, `+01:00`, `-0530`, `+1` and the like.
[[nodiscard]] std::optional<int> parse_zone_offset(std::string_view text);

/// Whether the word has the form of `CET` or `AEST`.
[[nodiscard]] bool is_zone_abbreviation(std::string_view word);
/// Seconds east of UTC. Empty if it is unknown, or stands for several zones as `CST` and `IST` do.
[[nodiscard]] std::optional<int> offset_of_abbreviation(std::string_view word);

/// `YYYY-MM-DDThh:mm:ss[.f]Z`, to the microsecond. `seconds` must be finite.
[[nodiscard]] std::string format_timestamp(double seconds);

}  // namespace gridid::base
