#pragma once

#include <vector>

#include "estimate/problem.hpp"

// How the readings of real sensors become batches. The columns that come in are single samples,
// turned so that each channel keeps about one angle.
namespace gridid::estimate {

/// The standard deviations of one device's errors, as shares of what it reads.
struct Device {
  std::vector<Index> channels;  ///< counting the voltages, then the currents
  double magnitude = 0;
  double angle = 0;
  double clock = 0;  ///< an angle that all its channels share
};

/// What the noisier axis of each channel has beyond the other, and the clocks, as in Deviations.
[[nodiscard]] SparseMatrix axes_of(const Eigen::VectorXcd& means,
                                   const std::vector<Device>& devices);

/// Of a window that these devices read. Other channels get none.
[[nodiscard]] Deviations deviations_of(const Window& window, const std::vector<Device>& devices);

/// Meters give the magnitude of each node's voltage and the complex power that it injects, but no
/// angle. They start from `angles`, and a fit turns those that are `unclocked`. The nodes of one
/// bus must not be, as they are the reference. The clocks of `devices` do not count.
[[nodiscard]] Batch batch_of_meters(const Eigen::MatrixXd& volts, const Matrix& powers,
                                    const Eigen::VectorXd& angles, const Mask& unclocked,
                                    const std::vector<Device>& devices);

/// Parts the samples by frequency, the fastest band first. Errors that drift stay in the slow
/// bands, whose noise a fit then raises, while loads speak in all.
[[nodiscard]] std::vector<Batch> in_bands(const Batch& samples);

}  // namespace gridid::estimate
