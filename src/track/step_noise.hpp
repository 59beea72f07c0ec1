#pragma once

#include <array>
#include <deque>
#include <optional>
#include <vector>

#include "base/matrix.hpp"
#include "linalg/cholesky.hpp"

namespace gridid::track {

using Readings = std::deque<Eigen::VectorXd>;

/// Learns how far the mean of a few readings usually is from that of as many before. That holds the
/// sensors' noise along any axis, their drift, and the ordinary steps of loads.
class StepNoise {
 public:
  static constexpr std::array<Index, 4> kWindows{1, 2, 4, 8};

  explicit StepNoise(Index size);

  /// From the last of readings between which nothing happened.
  void learn(const Readings& latest);

  [[nodiscard]] bool is_ready() const;

  /// For the longest window up to this one that is learned. While that is from few readings, it
  /// errs high.
  [[nodiscard]] Eigen::MatrixXd covariance(Index window) const;

  /// The whitened squares of a step between two readings, without its NaN.
  [[nodiscard]] double squares_of(const Eigen::VectorXd& step);

 private:
  struct Moments {
    Eigen::MatrixXd products;
    double count = 0;
  };

  std::array<Moments, kWindows.size()> moments_;
  std::optional<linalg::Cholesky> factor_;
  std::vector<Index> factored_;
  int since_factored_ = 0;
};

/// Of the readings from `first` on. NaN where any is.
[[nodiscard]] Eigen::VectorXd mean_of(const Readings& readings, Index first, Index count);

}  // namespace gridid::track
