#pragma once

#include <complex>
#include <cstddef>
#include <optional>
#include <vector>

#include "recording/buses.hpp"

namespace gridid::topology {

using recording::BusSignals;

/// How well V = A V_other + Z J can hold, with A and Z free. Sizes are RMS in per unit.
struct Relation {
  double drop = 0;    ///< what the other voltages alone leave of V
  double misfit = 0;  ///< what is left with the current as well
  /// The fitted drop per ampere along the varying current, in ohms.
  std::complex<double> ohms;
};

[[nodiscard]] Relation relate(const Matrix& voltage, const Matrix& other_voltage_basis,
                              const Matrix& current, double volts);

/// Below this share of a voltage, noise is the rounding of a program or a file.
inline constexpr double kLeastSensorNoise = 2e-8;

/// In per unit. One branch stands for several with shunts between them only so well.
inline constexpr double kTraceOfShunts = 3e-7;

/// What a true relation leaves on so many `rows`, which stand for so many `samples`. It holds the
/// noise of two voltages, on those rows that its own fit leaves free.
[[nodiscard]] double level_of_relations(double noise, double rows, double samples);

/// Tells a misfit that is noise from one that is a wrong model.
struct Noise {
  double level = recording::kRounding;  ///< the misfit of a true relation
  std::size_t samples =
      0;                  ///< or the rows that are left of them, once those of pure noise are gone
  double of_sensors = 0;  ///< of one voltage in one sample, in per unit; 0 if it is only rounding
  /// The most that the currents and the supply leave of any bus's voltage, in per unit. Unset if
  /// there were too few samples to tell noise from signal.
  std::optional<double> worst{};
  double kept_share = 1;  ///< of the noise's energy, where only the leading rows are kept
  double roughness = 0;   ///< the share of its drop that a true relation may leave beyond noise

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
  /// How much speaks against a relation: that share, but where the drop is small, a tenth of the
  /// misfit over the noise. It orders relations however poor.
  [[nodiscard]] double strain(const Relation& relation) const;
};

}  // namespace gridid::topology
