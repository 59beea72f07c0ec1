#pragma once

#include <array>
#include <vector>

#include "screen/gear_signals.hpp"

// How the sensors' errors differ from white noise that is alike in magnitude and angle.
namespace gridid::screen {

/// From a block of consecutive samples, which may have gaps and spikes.
[[nodiscard]] Texture texture_of(const Matrix& block, const Relations& relations,
                                 const recording::SampleLayout& layout);

/// Takes from each row what those before it foretell of an error that is white noise on a random
/// walk, and scales it to the white part. `gain` is that of the Kalman filter for such an error,
/// and 0 if there is no walk. The first row goes. Every relation between channels still holds.
[[nodiscard]] Matrix without_drift(const Matrix& rows, double gain);

struct Drift {
  double gain = 0;         ///< for `without_drift`
  Eigen::VectorXd shares;  ///< RMS of each channel's slow error, over its size; 0 for a current

  /// The variance of the mean of white noise, over that of the mean of this.
  [[nodiscard]] double steady_weight() const {
    // Its memory is not known, but is taken to be about a block's.
    const double slow = gain * static_cast<double>(recording::kBlockRows);
    return 1 / (1 + slow * slow);
  }
};

[[nodiscard]] Drift measure_drift(const CleanSamples& samples, const GearSignals& signals,
                                  const Relations& relations,
                                  const recording::SampleLayout& layout);

}  // namespace gridid::screen
