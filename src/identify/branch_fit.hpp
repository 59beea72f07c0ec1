#pragma once

#include <vector>

#include "identify/buses.hpp"
#include "identify/link.hpp"
#include "identify/relation.hpp"

namespace gridid {

/// All that leaves a bus: its remaining branches and its shunt.
struct BusFit {
  std::vector<Link> links;    ///< without `child` and `parent`
  std::vector<Matrix> flows;  ///< the current into each link, by the link's phases
  Matrix shunt;
  double unexplained = 0;  ///< as Noise::unexplained
};

/// Fits V_child = T V_parent + Z (J - S V_child) with the simplest T and S that the data allows.
/// `typical_ohms` stands in for Z where no current flows at all.
[[nodiscard]] BusFit fit_branch(const Bus& child, const Bus& parent, const Noise& noise,
                                double typical_ohms);

/// A huge shunt on a line mimics a tap exactly. A real one moves the voltage little, and if it
/// moves it noticeably it is a capacitor or a reactor, without losses.
[[nodiscard]] bool shunt_is_plausible(const Matrix& impedance, const Matrix& shunt);

/// The symmetric S that best gives J = S V.
[[nodiscard]] Matrix fit_shunt(const Bus& bus);

}  // namespace gridid
