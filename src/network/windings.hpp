#pragma once

#include <numbers>
#include <vector>

#include "base/matrix.hpp"

namespace gridid::network {

/// How a branch's units are connected, at its `from` end and then at its `to` end.
enum class Connection {
  line,         ///< like phases are joined: a line, a switch or a regulator
  wye_wye,      ///< each unit from phase to ground; also a centre-tapped service
  delta_wye,    ///< some or all primaries between phases
  delta_delta,  ///< closed or open
  wye_delta,    ///< with a floating star point, to which grounding adds only a shunt
  open_wye,     ///< two grounded units that feed an open delta
};

/// One row a unit: the voltage across its winding, in terms of those of its bus's phases.
struct Windings {
  Connection connection = Connection::line;
  Matrix primary;
  Matrix secondary;

  [[nodiscard]] Index units() const { return secondary.rows(); }
  [[nodiscard]] bool mixes_phases() const { return connection > Connection::wye_wye; }
  /// Whether nothing ties the `to` end to ground.
  [[nodiscard]] bool floats() const { return connection > Connection::delta_wye; }
};

/// Ones where a row's phase is a column's.
[[nodiscard]] Matrix phase_selector(const std::vector<int>& rows, const std::vector<int>& columns);

/// Conductors in `phases`, between buses that have `from` and `to`.
[[nodiscard]] Windings line_between(const std::vector<int>& from, const std::vector<int>& to,
                                    const std::vector<int>& phases);

/// Every winding that a bus of so many phases can have: first to ground, then between phases.
[[nodiscard]] Matrix possible_windings(Index phases);

/// Regulators reach 10%, or 15% in closed delta. A greater change of voltage is a transformer's.
inline constexpr double kRegulatorReach = 0.18;
/// Windings turn the voltage by multiples of 30 degrees, so within half of that there is just one.
inline constexpr double kHalfClockStep = std::numbers::pi / 12;
/// Half of a regulator's step of 0.625%.
inline constexpr double kHalfTapStep = 3e-3;

}  // namespace gridid::network
