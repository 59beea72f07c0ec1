#pragma once

#include <map>
#include <string>

#include "gridid/model.hpp"

// Finding the same buses in two models that call them differently.
namespace gridid::network {

using BusNames = std::map<std::string, std::string>;

/// A name for each bus that a script needs no quotes for, and that is unique in any case.
[[nodiscard]] BusNames plain_bus_names(const Model& model);

/// Gives both the same nodes, if they differ only by inferred buses or by plain names. An inferred
/// bus takes the name of the junction that parts the measured buses alike, and nodes without a
/// match are eliminated as injecting nothing.
void match_buses(Model& model, Model& truth);

}  // namespace gridid::network
