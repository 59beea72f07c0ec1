#pragma once

#include <vector>

#include "gridid/model.hpp"
#include "topology/first_guess.hpp"

namespace gridid::topology {

struct Assembly {
  Model model;
  std::vector<std::size_t> roots;     ///< a bus of each part that no branch joins; first the source
  std::vector<std::size_t> elements;  ///< that each branch stands for
};

/// Y and the branch list of a fitted guess, with branches ordered and directed away from the
/// source.
[[nodiscard]] Assembly assemble(const Guess& guess);

}  // namespace gridid::topology
