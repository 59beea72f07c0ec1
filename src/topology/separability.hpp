#pragma once

#include <bitset>
#include <cstddef>
#include <vector>

namespace gridid::topology {

/// Which entries of a tree's impedances its sensors can tell apart.
///
/// A voltage of phase i and a current of phase j reveal the sum of Z_ij along the way from the root
/// that they share, which ends at the bus where they part. An entry of one branch needs that sum at
/// both its ends.
class Separability {
 public:
  using Phases = std::bitset<4>;  ///< by their numbers

  struct Place {
    std::size_t parent = 0;  ///< of a root, itself
    Phases phases{};
    Phases injecting{};
    bool is_measured = true;
    bool mixes_phases = false;  ///< on the way to its parent
  };

  /// `order` lists the places, each after its parent.
  Separability(std::vector<Place> places, const std::vector<std::size_t>& order);

  /// Whether the sum of Z_ij up to this bus is revealed.
  [[nodiscard]] bool reaches(std::size_t bus, int i, int j) const;
  /// Whether the branch to the bus's parent carries a current in one of the two phases.
  [[nodiscard]] bool carries(std::size_t bus, int i, int j) const {
    return places_[bus].injecting[i] || places_[bus].injecting[j];
  }
  /// Of the branch to the bus's parent.
  [[nodiscard]] bool separates(std::size_t bus, int i, int j) const;

  [[nodiscard]] static Phases as_set(const std::vector<int>& phases);

 private:
  /// As the parent sees them.
  [[nodiscard]] Phases through(std::size_t child, Phases Place::*which) const;

  std::vector<Place> places_;  ///< `injecting` includes all beyond
  std::vector<std::vector<std::size_t>> children_;
};

}  // namespace gridid::topology
