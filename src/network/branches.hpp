#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <utility>
#include <vector>

#include "gridid/model.hpp"

// How a branch is directed, described and classified, wherever its numbers come from.
namespace gridid::network {

struct OutwardWalk {
  struct Step {
    std::size_t edge;
    std::size_t from;  ///< the end that was reached first
  };
  std::vector<Step> steps;         ///< each edge once, nearest the source first
  std::vector<std::size_t> roots;  ///< a bus of each part that no edge joins; first the source
};

[[nodiscard]] OutwardWalk walk_outward(
    std::size_t buses, const std::vector<std::pair<std::size_t, std::size_t>>& edges,
    std::size_t source);

/// That of all the impedances, or `partial` if they differ.
[[nodiscard]] Status status_of(const std::vector<Impedance>& impedances);

/// Marks as `bounded` each estimate that is within three standard errors of 0. Between two resolved
/// phases, a mutual impedance near zero is an estimate like any other.
void mark_unresolved(std::vector<Impedance>& impedances);

/// Sets the ratios, the shift and the kind of a branch whose `phases` are set. `ratio` maps the
/// voltages of `from_phases` to those of `phases`, and `balanced` is such a set of unit voltages.
void describe_ratio(Branch& branch, const Eigen::MatrixXcd& ratio,
                    const std::vector<int>& from_phases, const Eigen::VectorXcd& balanced,
                    bool conducts_like_switch);

/// Whether the buses fall into more pieces without one of the edges.
[[nodiscard]] bool is_bridge(std::size_t buses,
                             std::vector<std::pair<std::size_t, std::size_t>> edges,
                             std::size_t edge);

}  // namespace gridid::network
