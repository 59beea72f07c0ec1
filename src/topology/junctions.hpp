#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "topology/neighbours.hpp"

// Two buses that hang from one without a sensor. Then V_a - Z_a J_a = A (V_b - Z_b J_b), and the
// bracket is that junction's voltage. Entries of Z_b that this leaves open may take any value: the
// branch above the junction makes up for it exactly.

namespace gridid::topology {

/// How well that holds with free matrices. It does not at all if they share no phase.
[[nodiscard]] Relation relate_siblings(const BusSignals& one, const BusSignals& other);

/// The first candidate that holds as well as any.
[[nodiscard]] std::optional<Match> choose_sibling(const std::vector<BusSignals>& buses,
                                                  std::size_t bus,
                                                  const std::vector<std::size_t>& candidates,
                                                  const Noise& noise);

/// The bus with those loose drops taken out of its voltage that its parent or its sibling reveals.
[[nodiscard]] BusSignals tightened(const BusSignals& bus, const BusSignals& other, bool is_sibling);

/// The bus that both hang from, without a name or a current. They must be tightened.
[[nodiscard]] BusSignals junction_of(const BusSignals& one, const BusSignals& other,
                                     const Noise& noise);

/// Two buses that share no phase, and whose currents flow side by side for a way.
struct Coupling {
  std::size_t bus = 0;
  std::size_t other = 0;
  double mutual_ohms = 0;  ///< of that way
  double misfit = 0;
};

/// If the currents of `pending` buses in other phases are all that keeps the bus from being the
/// child or the sibling of a candidate: the one that runs beside its own the longest.
[[nodiscard]] std::optional<Coupling> find_coupling(const std::vector<BusSignals>& buses,
                                                    std::size_t bus,
                                                    const std::vector<std::size_t>& candidates,
                                                    const std::vector<std::size_t>& pending,
                                                    const Noise& noise, double tolerance);

[[nodiscard]] BusSignals junction_of(const std::vector<BusSignals>& buses,
                                     const Coupling& coupling);

}  // namespace gridid::topology
