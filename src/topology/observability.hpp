#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "gridid/model.hpp"
#include "recording/buses.hpp"
#include "topology/link.hpp"
#include "topology/relation.hpp"

// Every decision on what a recording can and cannot tell.

namespace gridid::topology {

/// Throws TooFewSamplesError.
void require_samples(const recording::CompressedRecording& data);

/// Throws UnidentifiableError if the loads cannot reveal a grid; returns cautions if they barely
/// do.
[[nodiscard]] std::vector<std::string> require_varying_loads(
    const std::vector<recording::Bus>& buses, std::size_t source, std::size_t samples);

/// Unset for thousands of nodes, where it would take longer than all else.
[[nodiscard]] std::optional<std::size_t> voltage_rank(const recording::CompressedRecording& data,
                                                      double noise);

/// The child's current without the directions in which it varies only by noise. Left in, they
/// would pass for evidence that an impedance is zero.
[[nodiscard]] Matrix observable_current(const recording::Bus& child, const recording::Bus& parent,
                                        const Noise& noise);

/// Likewise a voltage. A stiff source's zero sequence is only noise, and behind a delta winding it
/// is the current's own drop plus noise.
[[nodiscard]] Matrix observable_voltage(const Matrix& voltage, const Matrix& current, double volts,
                                        const Noise& noise);

/// Each entry of the link's impedance with its standard errors and status.
[[nodiscard]] std::vector<Impedance> judge_impedances(const Link& link);

/// Gives an impedance that is wholly below the noise the value of its bound, so that Y is passive.
void replace_unresolved_impedance(Link& link);

}  // namespace gridid::topology
