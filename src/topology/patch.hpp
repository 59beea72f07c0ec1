#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <vector>

#include "recording/buses.hpp"
#include "topology/link.hpp"

namespace gridid::topology {

/// Two joined buses and the links that leave them. Each of those could as well leave from the
/// other bus: its own current would stay, and only that between the two would change.
class Patch {
 public:
  /// `outer` are the other links at the ends of `centre`. None of them may mix phases.
  Patch(const std::vector<recording::Bus>& buses, const Link& centre,
        const std::vector<const Link*>& outer, std::size_t samples);

  /// Whether the other end of the centre has the phases of this outer link.
  [[nodiscard]] bool can_move(std::size_t outer) const { return arms_[outer + 1].can_move; }

  /// Minus the log-probability of the patch's voltages, up to a constant, with those outer links
  /// moved and all impedances fitted anew.
  [[nodiscard]] double cost(const std::vector<bool>& moved) const;

 private:
  /// A link and the bus at its far end. The first is the centre, seen from its parent.
  struct Arm {
    std::vector<int> phases;
    bool at_child = false;  ///< of the centre
    bool can_move = false;
    Eigen::Index first = 0;  ///< its first column among the flows, and among the voltages
    Eigen::Vector3d level;   ///< its bus's voltage in each phase, over the patch's own
  };

  [[nodiscard]] double cost_of_ratios(const std::vector<bool>& at_child) const;

  std::vector<Arm> arms_;
  Eigen::Vector3d parent_level_;
  Eigen::Vector3d parent_weight_;
  Eigen::VectorXd weights_;  ///< of each voltage: one over its noise's variance
  Matrix flow_products_;
  Matrix drop_products_;  ///< of the flows with the voltages less that of the centre's parent
  double least_flow_ = 0;
};

}  // namespace gridid::topology
