#pragma once

#include "estimate/problem.hpp"

namespace gridid::estimate {

/// A batch's weights, as a map of its columns after which each counts alike.
class Weighting {
 public:
  explicit Weighting(const Batch& batch);

  [[nodiscard]] Matrix applied(Matrix channels) const { return raised(std::move(channels), 0.5); }
  [[nodiscard]] Matrix undone(Matrix channels) const { return raised(std::move(channels), -0.5); }

 private:
  [[nodiscard]] Matrix raised(Matrix channels, double power) const;

  Eigen::VectorXd weights_;
  double steady_weight_;
  Matrix steady_;  ///< the combination of columns that it applies to; empty if there is none
};

}  // namespace gridid::estimate
