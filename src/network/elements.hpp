#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <string>
#include <vector>

#include "base/matrix.hpp"
#include "gridid/model.hpp"
#include "network/network.hpp"

// Y taken apart into what it was stamped from.
namespace gridid::network {

/// Where each of `some` stands in `all`.
[[nodiscard]] NodeList places_in(const NodeList& all, const NodeList& some);

struct BusNodes {
  std::string name;
  NodeList nodes;  ///< by ascending phase
  /// What the series elements leave of the bus's own block: capacitors, faults, line charging.
  Eigen::MatrixXcd shunt;
};

/// All that joins two buses: an ideal ratio T, then a series admittance S. The current that it
/// delivers at `to` is S (T V_from - V_to).
struct SeriesElement {
  std::size_t from = 0;  ///< the bus nearer the source
  std::size_t to = 0;
  NodeList from_nodes;  ///< those that it touches, by ascending phase
  NodeList to_nodes;
  Eigen::MatrixXcd ratio;
  Eigen::MatrixXcd series;
  /// Its part of Y over `from_nodes`, then `to_nodes`. The blocks between them are exactly Y's.
  Eigen::MatrixXcd stamp;

  /// The rows of `stamp`.
  [[nodiscard]] NodeList nodes() const;
};

struct Elements {
  std::vector<BusNodes> buses;        ///< in order of their first node
  std::vector<std::size_t> bus_of;    ///< for each node
  std::vector<SeriesElement> series;  ///< nearest the source first
};

/// Splits any symmetric Y. Without a `source_bus`, the first node's bus stands for it.
[[nodiscard]] Elements split_into_elements(const Model& model);

/// With the same places for buses and elements. Those are in admittance form, with a unit for each
/// of their `to_nodes` and all their ratio as mixing.
[[nodiscard]] Network network_of(const Elements& elements, const std::vector<Node>& nodes);

/// The inverse of a series admittance, in the directions in which it passes current.
[[nodiscard]] Eigen::MatrixXcd impedance_of(const Eigen::MatrixXcd& series);

/// The element as a row of the branch list. Y holds no standard errors, so they are zero.
[[nodiscard]] Branch describe(const SeriesElement& element, const std::vector<Node>& nodes);

/// The branch list from Y alone: one branch for each pair of buses that Y joins.
[[nodiscard]] std::vector<Branch> branches_of(const Model& model);

}  // namespace gridid::network
