#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "gridid/node.hpp"

// What people and instruments call the columns of a recording.
namespace gridid::io {

/// Partners are neighbours, so that `part ^ 1` is the other half of a phasor.
enum Part : unsigned { kReal, kImaginary, kMagnitude, kAngle };

struct ColumnName {
  Node node;  ///< its bus is empty if the name has none
  Quantity quantity = Quantity::voltage;
  Part part = kMagnitude;
  /// To volts, amperes or radians. Unset for an angle without a unit.
  std::optional<double> scale{};
  bool is_bare = false;          ///< like `V1`: a magnitude only if it has an angle beside it
  bool may_be_sequence = false;  ///< like `V1_mag`, which can also be the positive sequence
};

/// Reads such as `632.1.v_re`, `pump A V mag (kV)`, `L1-Ang [Deg]`, `IA_im` and `VAngle2`.
[[nodiscard]] std::optional<ColumnName> parse_column_name(std::string_view name);

/// Whether it is so like one that to ignore it could turn a load into none.
[[nodiscard]] bool resembles_phasor_column(std::string_view name);

struct NameAndUnit {
  std::string_view name;
  std::string_view unit;  ///< what stood in brackets at the end
};
[[nodiscard]] NameAndUnit split_unit(std::string_view name);

/// The factor to volts or amperes, and which of them, for `kV`, `Arms` and the like.
[[nodiscard]] std::optional<std::pair<double, Quantity>> parse_unit(std::string_view unit);

}  // namespace gridid::io
