#pragma once

#include <cstddef>
#include <vector>

#include "estimate/problem.hpp"

namespace gridid::topology {

/// The open-wye banks that could stand in the place of a transformer. Under a balanced voltage they
/// all give what it does, and differ only in the phases from which they draw.
[[nodiscard]] std::vector<network::Element> open_banks_like(const estimate::Problem& problem,
                                                            std::size_t element);

}  // namespace gridid::topology
