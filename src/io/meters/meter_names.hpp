// What exports call the things that a smart meter reads.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace gridid::io {

enum class Reading { voltage, active, reactive, current, power_factor };

/// What a column holds.
struct MeterColumn {
  Reading reading = Reading::voltage;
  std::string terminal{};  ///< empty if it names none
  std::string meter{};     ///< the rest of its name
  /// To volts, amperes, watts or watt hours. 0 if it states no unit and none is usual.
  double scale = 1;
  bool is_energy = false;
  bool is_register = false;  ///< by its name; its values may show that too
  bool is_reverse = false;   ///< export, or leading
};

/// From words, units or an OBIS code. Empty if it is none of those readings, or an extreme of one.
[[nodiscard]] std::optional<MeterColumn> meter_column_named(std::string_view name);

/// Whether a name says that it is a part of a phasor, which no smart meter gives.
[[nodiscard]] bool names_phasor_part(std::string_view name);

}  // namespace gridid::io
