#pragma once

#include <vector>

#include "gridid/identify.hpp"
#include "identify/assemble.hpp"
#include "identify/buses.hpp"
#include "identify/joint_fit.hpp"

namespace gridid {

/// Tells the user what in the model not to trust.
void add_notices(IdentifySummary& summary, const Assembly& assembly, const std::vector<Bus>& buses);
void add_notices(IdentifySummary& summary, const JointFit& fit, const std::vector<Bus>& buses,
                 std::size_t source);

}  // namespace gridid
