#pragma once

#include <cstddef>
#include <vector>

#include "gridid/model.hpp"
#include "identify/buses.hpp"
#include "identify/link.hpp"

namespace gridid {

struct Assembly {
  Model model;
  std::size_t islands = 1;  ///< parts that no branch joins
};

/// Y and the branch list, with branches ordered and directed away from the source.
[[nodiscard]] Assembly assemble(const std::vector<Node>& nodes, const std::vector<Bus>& buses,
                                std::size_t source, Network network);

}  // namespace gridid
