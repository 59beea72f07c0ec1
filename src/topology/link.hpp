#pragma once

#include <cstddef>
#include <utility>
#include <vector>

#include "network/windings.hpp"

namespace gridid::topology {

/// A line's own steady drop is at most so many times its varying one. More is a tap.
inline constexpr double kSteadyOverVarying = 20;

/// A branch as peeling sees it, with all shunts beyond it taken in: V_child = A V_parent + Z J,
/// where J flows from the child into the branch. By reciprocity, A^T J arrives at the parent.
struct Link {
  std::size_t child = 0;
  std::size_t parent = 0;
  network::Windings windings;  ///< the connection that comes nearest to A
  Matrix ratio;                ///< A
  Matrix impedance;
  Matrix flow{};            ///< J, one column a phase
  double ohms = 0;          ///< the order of its impedance
  double resolution = 0;    ///< as in network::ImpedancePrior
  double misfit = 0;        ///< as in Relation, for a ratio that real windings can have
  double mixing = 0;        ///< as in RatioFit
  bool drop_shows = true;   ///< whether the current's drop stands out from the noise at all
  bool is_forced = false;   ///< as in network::Element
  bool may_tap = true;      ///< not if a tap on the link before it would be the same
  bool may_ground = false;  ///< as in BusSignals, for the parent
  /// The entries of Z that trade off with other links', for lack of a sensor. It may be empty.
  Eigen::ArrayXX<bool> inseparable{};

  [[nodiscard]] bool is_line() const { return windings.connection == network::Connection::line; }
};

/// A first guess at the grid: a tree, or one for each part that nothing joins.
struct Forest {
  std::vector<Link> links;
  std::size_t root = 0;  ///< the bus that all currents were handed on to
  double imbalance = 0;  ///< the share of the root's varying current that they leave there
  double noise = 0;      ///< of one voltage channel, in per unit

  /// The child and the parent of each link.
  [[nodiscard]] std::vector<std::pair<std::size_t, std::size_t>> edges() const {
    std::vector<std::pair<std::size_t, std::size_t>> ends;
    ends.reserve(links.size());
    for (const Link& link : links) ends.emplace_back(link.child, link.parent);
    return ends;
  }
};

}  // namespace gridid::topology
