#pragma once

#include <cstddef>
#include <functional>
#include <utility>
#include <vector>

#include "topology/relation.hpp"

namespace gridid::topology {

/// Orders buses by how much their voltage says about another's. Each keeps only a short list, and a
/// large grid is compared on a few combinations of its rows, so that nothing is N by N.
class Ranking {
 public:
  using Filter = std::function<bool(std::size_t)>;

  Ranking(const std::vector<BusSignals>& buses, int threads);

  /// Appends a bus.
  void add(const BusSignals& bus);

  /// The first `most` others that are wanted.
  [[nodiscard]] std::vector<std::size_t> nearest(std::size_t bus, std::size_t most,
                                                 const Filter& is_wanted) const;
  /// Likewise for what any drop of `current` leaves of the bus's voltage. A service transformer's
  /// drop dwarfs all differences between the buses that it could hang from.
  [[nodiscard]] std::vector<std::size_t> nearest_but_for(std::size_t bus, const Matrix& current,
                                                         std::size_t most,
                                                         const Filter& is_wanted) const;
  /// The buses that have this one on their short list.
  [[nodiscard]] const std::vector<std::size_t>& listing(std::size_t bus) const {
    return listing_[bus];
  }
  /// Whether there are too many buses to try all for each.
  [[nodiscard]] bool is_large() const { return patterns_.size() > 0; }

 private:
  /// Minus what a bus explains, and that bus.
  using Scores = std::vector<std::pair<double, std::size_t>>;

  [[nodiscard]] Matrix sketched(const Matrix& channels) const;
  void append(const BusSignals& bus);
  /// `products` are those of all bases with the bus's voltage.
  [[nodiscard]] Scores scores_of(std::size_t bus, const Matrix& products) const;
  void keep_best(std::size_t bus, Scores scores);

  Matrix patterns_;  ///< the orthonormal combinations of rows; empty if all rows are kept
  std::vector<Matrix> voltages_;
  Matrix bases_;  ///< of all voltages, side by side
  std::vector<Eigen::Index> first_column_{0};
  std::vector<Scores> lists_;
  std::vector<std::vector<std::size_t>> listing_;
};

}  // namespace gridid::topology
