#pragma once

#include "gridid/identify.hpp"
#include "identify/assemble.hpp"
#include "identify/joint_fit.hpp"

namespace gridid {

/// Adds the model's counts, and what a reader must know before trusting it.
void describe(IdentifySummary& summary, const Assembly& assembly, const std::vector<Bus>& buses,
              const Network& network);

/// Adds what the joint fit leaves unexplained.
void add_notices(IdentifySummary& summary, const JointFit& fit, const std::vector<Bus>& buses,
                 std::size_t source);

}  // namespace gridid
