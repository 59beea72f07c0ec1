#pragma once

#include <optional>
#include <string>
#include <vector>

#include "track/grid.hpp"
#include "track/whitened.hpp"

// While a switch is closed its two ends are twins: they have one voltage, and a model that was
// learned then can only guess which of them a branch hangs on.
namespace gridid::track {

struct Rehung {
  Grid grid;
  std::string remark;  ///< what was moved
};

/// What a window says of the branches at twins that have parted.
struct Rehangings {
  std::optional<Rehung> certain;  ///< with all that it shows on the other twin, if there are any
  /// Each with one fewer, or with one more whose far end does not balance either way.
  std::vector<Rehung> possible;
};

[[nodiscard]] Rehangings rehang_on_twins(const Grid& grid, const Deviations& deviations,
                                         const Window& window, const BusSet& suspects);

}  // namespace gridid::track
