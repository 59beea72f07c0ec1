#pragma once

#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "linalg/subspace.hpp"

namespace gridid::topology {

/// What a link's ratio T can be.
enum class Windings {
  none,      ///< the identity, or a regulator's taps
  by_phase,  ///< real, each phase fed by its own
  mixed,     ///< real
  any,
};

/// A fitted branch: an ideal ratio T and then a series impedance Z, so that
/// V_child = T V_parent + Z J, where J flows from the child into the branch.
struct Link {
  std::size_t child = 0;
  std::size_t parent = 0;
  std::vector<int> phases;  ///< of the child: the rows of T and Z
  Matrix ratio;             ///< one column for each phase of the parent
  Matrix impedance;
  std::vector<Matrix> impedance_errors;  ///< independent, each of one standard deviation
  double uninformed_error = 0;           ///< a standard error above this owes nothing to the data
  bool drop_shows = true;  ///< whether the current's drop stands out from the noise at all
  Windings windings = Windings::none;
  bool may_mix = false;  ///< its phases, a little, although `windings` says not
  bool may_tap = true;   ///< not if a tap on the link before it would be the same
  double ohms = 0;       ///< the order of its impedance
  Matrix flow{};         ///< J
  std::optional<double> confidence = 1;
  std::optional<std::pair<std::size_t, std::size_t>> runner_up{};  ///< buses it may join instead
  /// The entries of Z that trade off with other links', for lack of a sensor. It may be empty.
  Eigen::ArrayXX<bool> inseparable{};

  [[nodiscard]] std::size_t other(std::size_t end) const { return end == child ? parent : child; }
};

/// What turns the readings of one quantity into true values: for each bus, a factor in each phase.
struct Corrections {
  std::vector<Eigen::VectorXcd> factors;
  std::vector<Eigen::VectorXcd> errors;  ///< standard errors of the real and the imaginary parts
  double spread = 0;  ///< of those parts among the sensors; 0 if the readings are taken as they are
};

/// Links, and the admittance to ground that is left at each bus.
struct Network {
  std::vector<Link> links;
  std::vector<Matrix> shunts;
  double noise = 0;             ///< of one voltage channel, in per unit
  std::size_t root = 0;         ///< the bus that all currents were handed on to
  double unbalanced_watts = 0;  ///< what they deliver there, with its own

  // The joint fit holds these apart from the line charging.
  std::vector<Matrix> strays;   ///< small shunts that are to be expected
  std::vector<Matrix> devices;  ///< large ones, which are rare
  /// The order of a line's charging over its impedance, which is one over its surge impedance
  /// squared. That is about 400 ohms overhead, and 100 in a cable.
  double charging_spread = 1.5e-5;
  Corrections voltage_corrections;
  Corrections current_corrections;

  /// The child and the parent of each link.
  [[nodiscard]] std::vector<std::pair<std::size_t, std::size_t>> edges() const {
    std::vector<std::pair<std::size_t, std::size_t>> ends;
    ends.reserve(links.size());
    for (const Link& link : links) ends.emplace_back(link.child, link.parent);
    return ends;
  }
  [[nodiscard]] bool has_gains() const { return voltage_corrections.spread > 0; }
};

}  // namespace gridid::topology
