#pragma once

#include <map>
#include <vector>

#include "screen/steps.hpp"

namespace gridid::screen {

/// Something that jumps in the same way each time: a tap changer, or a bank.
struct Gear {
  Eigen::VectorXd jump;        ///< of one step, as in Steps
  std::map<Index, int> moves;  ///< by how many steps, before each of these samples
  bool is_tap = false;
};

struct Switchgear {
  std::vector<Gear> gears;
  std::vector<Index>
      other_changes;  ///< the samples after jumps that stand out, and are none of theirs
};

/// Sorts the jumps by their cause. Two gears may move before the same sample.
[[nodiscard]] Switchgear find_switchgear(const Steps& steps);

}  // namespace gridid::screen
