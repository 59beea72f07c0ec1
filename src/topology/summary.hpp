#pragma once

#include "gridid/identify.hpp"
#include "topology/assemble.hpp"
#include "topology/regions.hpp"

namespace gridid::topology {

/// Adds the model's counts, and what a reader must know before trusting it.
void describe(IdentifySummary& summary, const Assembly& assembly, const Guess& guess,
              const Verdict& verdict);

}  // namespace gridid::topology
