#pragma once

#include "topology/frontier.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {

/// Finds one level of noise from the relations between buses, where it is only rounding or the
/// samples are too few to tell each channel's own.
class RoundingNoise {
 public:
  RoundingNoise(const std::vector<recording::Bus>& buses, Noise& noise)
      : buses_(buses), noise_(noise) {}

  /// True leaves leave only noise, as do true siblings, so the best of them measure it. Throws
  /// BadFitError if that is more than any sensor has.
  void measure(Frontier& frontier, bool with_siblings);
  /// Sensors differ, and a relation holds the noise of more channels or fewer, so the best one
  /// understates the others. Admits the next best, if it is still of the same order.
  bool allow_more(Frontier& frontier);

 private:
  /// What the best leaves would leave if they had the noise of two voltages.
  [[nodiscard]] double without_averaging(Frontier& frontier) const;

  const std::vector<recording::Bus>& buses_;
  Noise& noise_;
  double most_ = recording::kRounding;  ///< a larger misfit is never put down to noise
};

}  // namespace gridid::topology
