#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <vector>

#include "gridid/identify.hpp"
#include "identify/buses.hpp"
#include "identify/link.hpp"

namespace gridid {

/// A network that leaves more than this is wrong, and not merely imprecise.
inline constexpr double kMostDispersion = 25;

struct JointFit {
  /// The misfit over what noise alone would leave: 1 if the network explains the recording.
  double dispersion = 1;
  /// For each bus, the misfit of its voltage that noise cannot account for, in variances.
  std::vector<double> unexplained;
  bool settled = false;
};

/// Fits all impedances, ratios, shunts and sensor gains at once, by maximum likelihood with noise
/// in both voltages and currents, and gives the impedances their standard errors. `rows` is
/// `Noise::samples`.
[[nodiscard]] JointFit fit_jointly(const std::vector<Bus>& buses, std::size_t samples,
                                   std::size_t rows, int threads, const Progress& progress,
                                   Network& network);

/// Takes the gains that a joint fit has found out of the readings.
void correct_readings(std::vector<Bus>& buses, const Network& network);

}  // namespace gridid
