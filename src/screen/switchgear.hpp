#pragma once

#include <map>
#include <vector>

#include "base/constants.hpp"
#include "screen/steps.hpp"

namespace gridid::screen {

/// Something that jumps in the same way each time: a tap changer, or a bank.
struct Gear {
  Eigen::VectorXd jump;        ///< of one step, as in Steps
  std::map<Index, int> moves;  ///< by how many steps, before each of these samples
  bool is_tap = false;
};

/// Of a gear's greatest rise: so much is a whole one, and so little is none.
inline constexpr double kWholeRise = 0.7;
inline constexpr double kNoRise = 0.15;

/// Two voltages with a tap changer between them, and as little else as possible.
struct Straddle {
  Index after = 0;  ///< places among the voltages
  Index before = 0;
  double variance = base::kInfinite;  ///< of the difference of their rises
};

[[nodiscard]] Straddle straddle_of(const Gear& gear, const Steps& steps);

struct Switchgear {
  std::vector<Gear> gears;
  std::vector<Index>
      other_changes;  ///< the samples after jumps that stand out, and are none of theirs
};

/// Sorts the jumps by their cause. Two gears may move before the same sample.
[[nodiscard]] Switchgear find_switchgear(const Steps& steps);

}  // namespace gridid::screen
