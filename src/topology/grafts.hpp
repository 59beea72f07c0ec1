#pragma once

#include <optional>

#include "estimate/fit.hpp"

namespace gridid::topology {

/// The move to any distance that needs no loop: where a fit leaves most, a branch and all beyond it
/// are hung from the bus whose fitted voltage explains the branch's far end clearly better. Empty
/// if there is none.
[[nodiscard]] std::optional<network::Network> regrafted(const estimate::Problem& problem,
                                                        const estimate::Fit& fit);

}  // namespace gridid::topology
