#pragma once

#include "gridid/identify.hpp"
#include "topology/assemble.hpp"
#include "topology/joint_fit.hpp"

namespace gridid::topology {

/// Adds the model's counts, and what a reader must know before trusting it.
void describe(IdentifySummary& summary, const Assembly& assembly,
              const std::vector<recording::Bus>& buses, const Network& network);

/// Adds what the joint fit leaves unexplained.
void add_notices(IdentifySummary& summary, const JointFit& fit,
                 const std::vector<recording::Bus>& buses, std::size_t source);

}  // namespace gridid::topology
