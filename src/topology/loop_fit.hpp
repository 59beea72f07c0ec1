#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "topology/branch_fit.hpp"

namespace gridid::topology {

/// Fits J = S V + sum_k Y_k (V - T_k V_k) at a bus with several neighbours, where T_k is diagonal.
/// Empty if the bus's own current does not determine those branches.
[[nodiscard]] std::optional<BusFit> fit_junction(
    const recording::Bus& bus, const std::vector<const recording::Bus*>& neighbours,
    const Noise& noise);

}  // namespace gridid::topology
