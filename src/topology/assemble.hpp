#pragma once

#include <cstddef>
#include <vector>

#include "gridid/model.hpp"
#include "recording/buses.hpp"
#include "topology/link.hpp"

namespace gridid::topology {

struct Assembly {
  Model model;
  std::vector<std::size_t> roots;  ///< a bus of each part that no branch joins; first the source
};

/// Y and the branch list, with branches ordered and directed away from the source.
[[nodiscard]] Assembly assemble(const std::vector<Node>& nodes,
                                const std::vector<recording::Bus>& buses, std::size_t source,
                                const Network& network);

}  // namespace gridid::topology
