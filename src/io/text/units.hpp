#pragma once

#include <numbers>
#include <optional>
#include <string_view>

// The units that people write after names and numbers.
namespace gridid::io {

inline constexpr double kDegree = std::numbers::pi / 180;

enum class Measure { volts, amperes, angle, per_unit };

struct Unit {
  Measure measure = Measure::volts;
  double scale = 1;  ///< to volts, amperes or radians
};

/// Reads `kV`, `Arms`, `°`, `p.u.` and the like.
[[nodiscard]] std::optional<Unit> parse_unit(std::string_view unit);

/// The factor from one unit to another. Empty unless they measure the same, or are spelled alike.
[[nodiscard]] std::optional<double> conversion(std::string_view from, std::string_view to);

struct NameAndUnit {
  std::string_view name;
  std::string_view unit;  ///< what stood in brackets at the end
};
[[nodiscard]] NameAndUnit split_unit(std::string_view name);

}  // namespace gridid::io
