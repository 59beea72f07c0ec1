#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "gridid/model.hpp"
#include "recording/buses.hpp"
#include "topology/relation.hpp"

// Whether a recording can reveal a grid at all.

namespace gridid::topology {

/// Throws TooFewSamplesError.
void require_samples(const recording::CompressedRecording& data);

/// Throws UnidentifiableError if the loads cannot reveal a grid; returns cautions if they barely
/// do.
[[nodiscard]] std::vector<std::string> require_varying_loads(const std::vector<BusSignals>& buses,
                                                             std::size_t source,
                                                             std::size_t samples);

/// Unset for thousands of nodes, where it would take longer than all else.
[[nodiscard]] std::optional<std::size_t> voltage_rank(const recording::CompressedRecording& data,
                                                      double noise);

}  // namespace gridid::topology
