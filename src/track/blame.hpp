#pragma once

#include <optional>

#include "gridid/monitor.hpp"
#include "track/noise.hpp"

// Whether a few bad channels explain what a window has against the grid.
namespace gridid::track {

/// How the channels behaved before the window.
struct Habits {
  Window last;
  Eigen::VectorXd current_steps;  ///< mean square, from one sample to the next; 0 without a sensor
};

struct Blame {
  Blind channels;
  SensorProblem problem = SensorProblem::wrong;
  /// A shunt also looks like a bad current. But then the reading stays, and what the other channels
  /// make of that current leaps: this is false.
  bool is_plausible = true;
  /// The currents froze, or leapt to a multiple of what they should be. A shunt does neither.
  bool rules_out_shunt = true;
};

/// The fewest channels, at the suspects and next to them, without which only noise is left.
[[nodiscard]] std::optional<Blame> blame_sensors(const Grid& grid, const Whitened& whitened,
                                                 const BusSet& suspects, const Habits& habits);

}  // namespace gridid::track
