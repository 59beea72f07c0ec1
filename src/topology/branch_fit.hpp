#pragma once

#include <vector>

#include "recording/buses.hpp"
#include "topology/link.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {

/// All that leaves a bus: its remaining branches and its shunt.
struct BusFit {
  std::vector<Link> links;  ///< without `child` and `parent`
  Matrix shunt;
  double unexplained = 0;  ///< as Noise::unexplained
  double error = 0;        ///< of a junction's impedances, relative
};

/// Fits V_child = T V_parent + Z (J - S V_child) with the simplest T and S that the data allows.
/// `typical_ohms` stands in for Z where no current flows at all.
[[nodiscard]] BusFit fit_branch(const recording::Bus& child, const recording::Bus& parent,
                                const Noise& noise, double typical_ohms);

/// A service transformer hangs from one phase. Zeroes the columns below this share of the ratio.
void drop_idle_phases(Matrix& ratio, double negligible);

/// The median impedance of the links, over their voltage squared.
[[nodiscard]] double typical_impedance(const std::vector<recording::Bus>& buses,
                                       const Network& network);

/// Fits a link again to its flow. `typical` is as `typical_impedance` gives it.
void refit(Link& link, const std::vector<recording::Bus>& buses, const Noise& noise,
           double typical);

/// A huge shunt on a line mimics a tap exactly. A real one moves the voltage little, and if it
/// moves it noticeably it is a capacitor or a reactor, without losses.
[[nodiscard]] bool shunt_is_plausible(const Matrix& impedance, const Matrix& shunt);

/// The symmetric S that best gives J = S V.
[[nodiscard]] Matrix fit_shunt(const recording::Bus& bus);

}  // namespace gridid::topology
