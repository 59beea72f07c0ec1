#pragma once

#include <Eigen/Core>
#include <vector>

#include "recording/compressed.hpp"

namespace gridid::paper {

/// The directions in which the voltages vary, which are all that I = Y V says anything about.
struct VoltageSpan {
  Eigen::Index rank = 0;
  /// Whether noise, not rounding, is all that varies in the other directions.
  bool is_noisy = false;
  /// The nodes that take part in a linear relation between voltages, ascending. For relations a and
  /// b, a b^T + b a^T can be added to Y unseen, so no entry between two of these is determined.
  std::vector<Eigen::Index> tied;
};

[[nodiscard]] VoltageSpan voltage_span(const recording::Fold& samples);

}  // namespace gridid::paper
