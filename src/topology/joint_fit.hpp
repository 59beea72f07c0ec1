#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <vector>

#include "gridid/identify.hpp"
#include "recording/buses.hpp"
#include "topology/link.hpp"

namespace gridid::topology {

/// A network that leaves more than this is wrong, and not merely imprecise.
inline constexpr double kMostDispersion = 25;

struct JointFit {
  /// The misfit over what noise alone would leave: 1 if the network explains the recording.
  double dispersion = 1;
  /// For each bus, the misfit of its voltage that noise cannot account for, in variances.
  std::vector<double> unexplained;
  bool settled = false;
  double current_error = 0;  ///< the share by which it takes the currents to be off, beyond noise
};

/// How far the voltage sensors' gains seem to scatter, from links that were fitted one by one; 0 if
/// nothing shows.
[[nodiscard]] double guess_gain_spread(const std::vector<recording::Bus>& buses,
                                       const Network& network, std::size_t samples);

/// What a joint fit is told besides the buses.
struct FitSettings {
  std::size_t samples = 0;
  std::size_t rows = 0;       ///< as `Noise::samples`
  double gain_spread = 0;     ///< to start from
  bool may_add_gains = true;  ///< if that is 0, and more than noise is left
};

/// Fits all impedances, ratios, shunts and sensor gains at once, by maximum likelihood with noise
/// in both voltages and currents, and gives the impedances their standard errors.
[[nodiscard]] JointFit fit_jointly(const std::vector<recording::Bus>& buses,
                                   const FitSettings& settings, int threads,
                                   const Progress& progress, Network& network);

}  // namespace gridid::topology
