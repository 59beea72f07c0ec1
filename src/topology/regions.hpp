#pragma once

#include <cstddef>
#include <functional>
#include <vector>

#include "topology/joint_fit.hpp"

namespace gridid::topology {

/// A part of a large grid, with all that its joint fit needs.
struct Region {
  std::vector<recording::Bus> buses;
  Network network;
  FitSettings settings;
  JointFit found{};

  /// Updates `network` and `found`, on the calling thread.
  void fit();
};

/// Fits regions that do not depend on each other, wherever it likes.
using RegionFitter = std::function<void(std::vector<Region>&)>;

/// As `fit_jointly`, whose time grows with the cube of the nodes. So a large grid is cut at buses
/// into regions, which are fitted from its ends inward: each hands its current on to the next.
/// Without a `fitter`, the threads share them.
[[nodiscard]] JointFit fit_by_regions(const std::vector<recording::Bus>& buses, std::size_t samples,
                                      std::size_t rows, int threads, const Progress& progress,
                                      const RegionFitter& fitter, Network& network);

}  // namespace gridid::topology
