#pragma once

#include <cstddef>
#include <vector>

#include "base/matrix.hpp"
#include "network/network.hpp"

namespace gridid::network {

/// All that a radial network feeds from one bus, for sweeps of a power flow. Its elements must
/// point away from that bus, and have a unit for each phase at their `to` end. Signals are matrices
/// with one row a sample and one column a node.
class Radial {
 public:
  /// A bus, and how it is fed.
  struct Span {
    std::size_t bus = 0;
    std::size_t element = 0;  ///< not of the head
    Index parent = -1;        ///< its place among the spans
    Index first = 0;          ///< of its nodes
    Matrix ratio{};           ///< to its voltages from its parent's

    [[nodiscard]] Index size() const { return ratio.rows(); }
  };

  Radial(const Network& network, std::size_t head);

  /// Depth first, from the head.
  [[nodiscard]] const std::vector<Span>& spans() const { return spans_; }
  /// The place of the span that has a node, or -1.
  [[nodiscard]] Index span_of(Index node) const { return span_of_[node]; }

  /// Adds to the current that each node draws all that is drawn beyond it.
  void gather(Matrix& currents) const;

  /// Sets the voltages from those at the head, with no load.
  void spread(Matrix& voltages) const;
  /// The same with the drops of gathered currents.
  void spread(Matrix& voltages, const Matrix& currents, const Network& network) const;

  /// One row for each phase at the head: what its voltage, of size 1, adds to that of each node.
  [[nodiscard]] Matrix shares_of_supply(const Network& network) const;

 private:
  std::vector<Span> spans_;
  std::vector<Index> span_of_;
};

/// Of size 1, with phase 2 lagging phase 1.
[[nodiscard]] Complex balanced_phasor(int phase);

}  // namespace gridid::network
