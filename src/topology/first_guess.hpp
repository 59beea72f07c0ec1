#pragma once

#include <vector>

#include "estimate/problem.hpp"
#include "estimate/sensors.hpp"
#include "gridid/identify.hpp"
#include "recording/compressed.hpp"
#include "topology/flows.hpp"

namespace gridid::topology {

/// A network for the search and the fit to start from.
struct Guess {
  estimate::Problem problem;
  Flows flows;
  std::vector<Node> nodes;  ///< those of the recording, and then the inferred ones
  NodeList places;          ///< of the network's nodes among those
  std::size_t source = 0;
  double noise = 0;                               ///< of one voltage channel, in per unit
  std::vector<std::string> declared_unmetered{};  ///< buses, as the recording says
  std::vector<std::string> notices{};
  std::vector<estimate::Device> devices{};  ///< of each measured bus, if the noise has axes
};

/// From a recording with a voltage phasor at each of its buses. Throws UnidentifiableError if it
/// cannot reveal a grid.
[[nodiscard]] Guess guess_from_phasors(const recording::CompressedRecording& data,
                                       const IdentifyOptions& options, int threads);

}  // namespace gridid::topology
