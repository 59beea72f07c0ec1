#pragma once

#include <vector>

#include "track/step_causes.hpp"

namespace gridid::track {

/// How well a cause explains a step.
struct CauseFit {
  const Cause* cause = nullptr;
  double cost = 0;            ///< minus its log-probability
  Eigen::VectorXd amounts{};  ///< of its patterns
  Eigen::VectorXd left{};     ///< of the whitened step

  /// At its nodes.
  [[nodiscard]] Eigen::VectorXcd injected() const;
};

/// The likeliest first. `step` is between two readings, and `noise` its covariance if nothing
/// happens.
[[nodiscard]] std::vector<CauseFit> rank_causes(const std::vector<Cause>& causes,
                                                const Scene& scene, const Eigen::VectorXd& step,
                                                const Eigen::MatrixXd& noise);

}  // namespace gridid::track
