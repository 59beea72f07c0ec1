#pragma once

#include <vector>

#include "gridid/identify.hpp"
#include "topology/link.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {

struct PeelOptions {
  std::size_t root = 0;  ///< where the currents end up
  bool infers_junctions = true;
  int threads = 1;
  Progress progress{};
};

/// A first guess at the topology. It takes the grid apart from its leaves: a bus whose branch is
/// found hands its current on, which makes the next leaf. Where nothing fits, as on a loop or
/// beside an unmeasured load, it takes what fits best and leaves the rest to the search.
/// Appends the junctions that it infers to `buses`.
[[nodiscard]] Forest peel(std::vector<BusSignals>& buses, Noise& noise, const PeelOptions& options);

}  // namespace gridid::topology
