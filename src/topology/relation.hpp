#pragma once

#include <complex>
#include <cstddef>
#include <optional>
#include <vector>

#include "recording/buses.hpp"

namespace gridid::topology {

/// How well V = A V_other + Z J can hold, with A and Z free. Sizes are RMS in per unit.
struct Relation {
  double drop = 0;    ///< what the other voltages alone leave of V
  double misfit = 0;  ///< what is left with the current as well
  /// The fitted drop per ampere along the varying current, in ohms.
  std::complex<double> ohms;
};

[[nodiscard]] Relation relate(const Matrix& voltage, const Matrix& other_voltage_basis,
                              const Matrix& current, double volts);

/// A misfit far below any sensor's noise comes from rounding or a solver's tolerance. It is not
/// white, so more samples do not average it away.
[[nodiscard]] double systematic_part(double misfit);

/// Of at least one value.
[[nodiscard]] double median(std::vector<double> values);

/// Below this share of a voltage, noise is the rounding of a program or a file.
inline constexpr double kLeastSensorNoise = 2e-8;

/// Tells a misfit that is noise from one that is a wrong model.
struct Noise {
  double level = recording::kRounding;  ///< the misfit of a true relation
  std::size_t samples =
      0;                  ///< or the rows that are left of them, once those of pure noise are gone
  double of_sensors = 0;  ///< of one voltage in one sample, in per unit; 0 if it is only rounding
  /// The most that the currents and the supply leave of any bus's voltage, in per unit. Unset if
  /// there were too few samples to tell noise from signal.
  std::optional<double> worst{};
  double kept_share = 1;    ///< of the noise's energy, where only the leading rows are kept
  double least_misfit = 0;  ///< no form of a branch is expected to fit better

  [[nodiscard]] bool is_rounding() const { return of_sensors == 0; }

  /// By how much two misfits that are both noise can differ, as a factor.
  [[nodiscard]] double scatter() const;
  [[nodiscard]] bool covers(double misfit) const;
  /// Whether the two misfits are too close to choose by.
  [[nodiscard]] bool ties(double misfit, double best) const;
  /// Whether the impedance is clearly negative. Under noise, an unloaded bus that was skipped on
  /// the way fits like a parent but for that.
  [[nodiscard]] bool runs_backward(const Relation& relation) const;
  /// The share of the drop that neither the current nor noise explains.
  [[nodiscard]] double unexplained(const Relation& relation) const;
};

}  // namespace gridid::topology
