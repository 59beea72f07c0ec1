#pragma once

#include <cstddef>
#include <vector>

#include "estimate/sensors.hpp"
#include "topology/link.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {

/// Lets peeling, which knows only of noise that is alike in both axes, use voltages whose angles
/// are far noisier than their magnitudes.
///
/// A voltage is a complex multiple z of each load's current. Its magnitude follows active power by
/// the real part of z, and reactive power by the imaginary part. So as far as those two vary apart,
/// the magnitude tells the angle. This replaces the rows by one for each independent current, which
/// holds the best estimate of z and is weighed by how good that is.
class AngleFilter {
 public:
  /// The rows must be real combinations of samples. There is one of `devices` for each bus.
  AngleFilter(std::vector<BusSignals>& buses, Noise& noise, std::size_t source,
              const std::vector<estimate::Device>& devices, double samples);

  /// Gives the buses and the noise back as they were, and all that was found on their rows.
  void undo(std::vector<BusSignals>& buses, Noise& noise, Forest& forest) &&;

 private:
  std::vector<BusSignals> measured_;
  Noise noise_;
  Matrix back_;      ///< times the new rows, gives the old
  double gain_ = 1;  ///< their noise over that of a magnitude
};

}  // namespace gridid::topology
