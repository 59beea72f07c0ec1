#pragma once

#include <optional>

#include "estimate/fit.hpp"

namespace gridid::topology {

/// The move to any distance that needs no loop: where a fit leaves most, each branch is hung from
/// the bus whose fitted voltage explains its far end best. Empty if all stay.
[[nodiscard]] std::optional<network::Network> regrafted(const estimate::Problem& problem,
                                                        const estimate::Fit& fit);

}  // namespace gridid::topology
