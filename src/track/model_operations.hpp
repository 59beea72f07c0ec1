#pragma once

#include <vector>

#include "gridid/model.hpp"
#include "topology/operations.hpp"

namespace gridid::track {

/// As `topology::place_gears`, in a model that explains the recording to a `noise` in per unit.
[[nodiscard]] topology::Operated operations_in(const Model& model, const screen::Findings& findings,
                                               const NodeList& places, double noise);

}  // namespace gridid::track
