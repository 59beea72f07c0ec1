#pragma once

#include <vector>

#include "network/windings.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {

/// The A of V = A V_other + drops.
struct RatioFit {
  network::Windings windings;
  Matrix ratio;
  double misfit = 0;  ///< in volts
  double mixing = 0;  ///< the share by which A is more than the windings' real turns
};

/// What can keep the zero sequence from passing as it does along a line.
struct Earthing {
  bool may_float = false;   ///< no current returns through the ground
  bool may_ground = false;  ///< as in BusSignals
};

/// Takes each winding from the angle between its two sides, and A as simple as the data allows:
/// that of a line, a complex ratio for each unit, or any. Under noise one branch cannot tell a tap
/// from a shunt or a sensor's gain, and the complex ratio stands for all three.
///
/// `causes` are the currents whose drops lie between. Each must vary beside the other voltage.
[[nodiscard]] RatioFit fit_ratio(const Matrix& voltage, const std::vector<int>& phases,
                                 const Matrix& other_voltage, const std::vector<int>& other_phases,
                                 const Matrix& causes, Earthing earthing, const Noise& noise);

/// A ratio nearer than this to that of its windings is as likely that of sensors or shunts.
inline constexpr double kSureTap = 0.02;

/// An open-delta regulator turns the voltage, as no turns on its own phase can. If a ratio does so:
/// the real T, as in network::Element, that gives the same voltage. Otherwise it is empty.
[[nodiscard]] Matrix mixing_for(const Matrix& ratio, const network::Windings& windings,
                                const Matrix& other_voltage);

/// Orthonormal combinations of a current's phases: those that vary beside the voltage. The others
/// hold only noise, or charging that would pass for the cause of the whole voltage.
[[nodiscard]] Matrix varying_directions(const Matrix& current, const Matrix& voltage,
                                        const Noise& noise);

/// The x that minimises |a x - b|^2 + |ridge x|^2.
[[nodiscard]] Matrix damped_solution(const Matrix& a, const Matrix& b, double ridge);

}  // namespace gridid::topology
