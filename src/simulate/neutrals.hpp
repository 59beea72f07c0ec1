#pragma once

#include <map>

#include "base/matrix.hpp"
#include "io/opendss/circuit_reader.hpp"

// A circuit as it looks to sensors that measure each phase against its bus's neutral.
namespace gridid::simulation {

/// For each phase whose bus has a neutral: that neutral. Both are places among a plan's kept nodes.
using Neutrals = std::map<Index, Index>;

/// A bus's neutral is its first live node above 3 that has next to no voltage.
[[nodiscard]] Neutrals find_neutrals(io::Engine& engine, const io::NodePlan& plan,
                                     const io::Network& network);

/// The `whole` model without the neutrals. Each branch's neutral is taken to carry back all that
/// its phases bring, which is exact unless some returns through the earth.
[[nodiscard]] Model against_neutrals(io::Engine& engine, const io::NodePlan& plan,
                                     const Model& whole, const Neutrals& neutrals);

}  // namespace gridid::simulation
