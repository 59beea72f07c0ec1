#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <vector>

#include "gridid/model.hpp"

namespace gridid::testing {

/// Errors of R and X, in their standard errors.
class Scores {
 public:
  template <class Estimate>
  void add(const Estimate& z, std::complex<double> truth) {
    if (z.status != Status::estimated) return;
    scores_.push_back(std::abs((z.ohms - truth).real()) / z.r_se);
    scores_.push_back(std::abs((z.ohms - truth).imag()) / z.x_se);
  }

  void add(const Branch& branch, const Eigen::MatrixXcd& truth) {
    const auto place = [&](int phase) {
      return std::ranges::find(branch.phases, phase) - branch.phases.begin();
    };
    for (const Impedance& z : branch.impedances) add(z, truth(place(z.phase_i), place(z.phase_j)));
  }

  /// They must be as many and as large as those of a standard normal distribution.
  void expect_honest() const {
    ASSERT_GT(scores_.size(), 200);
    EXPECT_NEAR(share_below(1.96), 0.95, 0.04);
    EXPECT_NEAR(share_below(0.674), 0.5, 0.12);
    EXPECT_GT(share_below(5), 0.995);
  }

  [[nodiscard]] double share_below(double limit) const {
    return static_cast<double>(
               std::ranges::count_if(scores_, [&](double z) { return z < limit; })) /
           static_cast<double>(scores_.size());
  }

 private:
  std::vector<double> scores_;
};

}  // namespace gridid::testing
