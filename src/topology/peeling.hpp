#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "gridid/identify.hpp"
#include "recording/buses.hpp"
#include "topology/link.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {

struct PeelOptions {
  /// Where the currents end up. If unset, that is wherever one of them proves to be unmeasured.
  std::optional<std::size_t> root;
  bool infers_junctions = true;
  int threads = 1;
  Progress progress{};
};

/// Takes the grid apart bus by bus. A bus whose branches are found hands its current on to its
/// neighbours, which makes the next leaf. Appends the junctions that it infers to `buses`. Throws
/// BadFitError if some current stays unexplained.
[[nodiscard]] Network peel(std::vector<recording::Bus>& buses, Noise& noise,
                           const PeelOptions& options);

}  // namespace gridid::topology
