#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "gridid/simulate.hpp"
#include "io/opendss/circuit_reader.hpp"
#include "simulate/homes_table.hpp"

namespace gridid::simulation {

/// Homes that share one connection.
struct Site {
  std::size_t node = 0;              ///< index into the plan's kept nodes
  std::optional<std::size_t> other;  ///< the node that the current returns to; ground if unset
  int homes = 0;
  std::string profile{};  ///< that they all follow; random ones if empty
};

/// Homes where the options put them. `home_kw` is a home's mean demand. Throws InputError.
[[nodiscard]] std::vector<Site> place_homes(io::Engine& engine, const io::NodePlan& plan,
                                            const SimulateOptions& options, double home_kw,
                                            const std::vector<std::string>& profile_names);

/// The table that would place these homes again.
[[nodiscard]] std::vector<HomesRow> table_of(const std::vector<Site>& sites,
                                             const io::NodePlan& plan);

}  // namespace gridid::simulation
