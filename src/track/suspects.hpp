#pragma once

#include <cstddef>

#include "track/grid.hpp"
#include "track/whitened.hpp"

namespace gridid::track {

/// The fewest buses whose balance of currents must be given up for the rest of the model to fit.
/// Any change of Y breaks that balance at the buses it touches, and nowhere else. The search stops
/// at about `most` buses.
[[nodiscard]] BusSet find_suspects(const Grid& grid, const Whitened& whitened, std::size_t most);

}  // namespace gridid::track
