#pragma once

#include <cstddef>
#include <vector>

#include "recording/buses.hpp"
#include "topology/link.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {

/// Moves the ends of links to neighbouring buses for as long as that makes the recording likelier,
/// refits the links that changed, and gives every link its confidence and its runner-up.
void improve_topology(const std::vector<recording::Bus>& buses, const Noise& noise,
                      std::size_t samples, Network& network);

}  // namespace gridid::topology
