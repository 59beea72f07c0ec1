#pragma once

#include <vector>

#include "screen/clean_samples.hpp"

namespace gridid::screen {

/// The jumps from one sample to the next that the loads and the supply do not explain.
///
/// A jump is described by the relative rise of each voltage in `voltages`, and then by the reactive
/// and the active power that each phase of the source delivers more, over its usual power.
struct Steps {
  std::vector<Index> voltages;   ///< channels
  Index supplies = 0;            ///< the number of the source's currents
  std::vector<Index> samples{};  ///< the first after each jump, ascending
  Eigen::MatrixXd jumps{};       ///< one column each
  Eigen::VectorXd noise{};       ///< what the same measures are where nothing jumps
  /// The covariance there of the voltages' own relative rises, with nothing explained. Empty if
  /// nothing jumps.
  Eigen::MatrixXd wander{};
  double frequent_power = 0;  ///< the jump of the source's power that comes every few dozen samples

  [[nodiscard]] auto rises(const Eigen::VectorXd& jump) const {
    return jump.head(std::ssize(voltages));
  }
  /// Of the difference between two voltages' own rises.
  [[nodiscard]] double variance_between(Index a, Index b) const {
    return wander(a, a) + wander(b, b) - 2 * wander(a, b);
  }
  /// The greatest over the source's phases.
  [[nodiscard]] double reactive(const Eigen::VectorXd& jump) const {
    return supplies == 0 ? 0 : jump.tail(2 * supplies).head(supplies).cwiseAbs().maxCoeff();
  }
  [[nodiscard]] double active(const Eigen::VectorXd& jump) const {
    return supplies == 0 ? 0 : jump.tail(supplies).cwiseAbs().maxCoeff();
  }
};

/// Less than a quarter of a regulator's step is no operation; nor is a bank below this share of the
/// feeder's power.
inline constexpr double kLeastRise = 1.5e-3;
inline constexpr double kLeastBank = 0.02;

/// Differences are regressed on each other, as those know nothing of drift or of where taps stand.
[[nodiscard]] Steps find_steps(const CleanSamples& samples, const Relations& relations,
                               const recording::SampleLayout& layout);

}  // namespace gridid::screen
