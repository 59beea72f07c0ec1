#pragma once

#include <cstddef>
#include <vector>

#include "gridid/model.hpp"
#include "identify/buses.hpp"
#include "identify/link.hpp"

namespace gridid {

struct Assembly {
  Model model;
  std::vector<std::size_t> roots;  ///< a bus of each part that no branch joins; first the source
};

/// Y and the branch list, with branches ordered and directed away from the source.
[[nodiscard]] Assembly assemble(const std::vector<Node>& nodes, const std::vector<Bus>& buses,
                                std::size_t source, const Network& network);

}  // namespace gridid
