#pragma once

#include <cstddef>
#include <vector>

#include "estimate/problem.hpp"

namespace gridid::estimate {

/// Some buses and the elements between them, in the order given, with their own sensors. What
/// flows to the rest of the grid is for the caller to account for.
[[nodiscard]] Problem part_of(const Problem& whole, const std::vector<std::size_t>& buses,
                              const std::vector<std::size_t>& elements);

/// The nodes of these buses, one after another.
[[nodiscard]] NodeList nodes_of(const network::Network& network,
                                const std::vector<std::size_t>& buses);

/// Leaves each batch no more columns than its channels need.
void compress(Problem& problem);

}  // namespace gridid::estimate
