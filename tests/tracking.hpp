#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <ostream>
#include <random>
#include <utility>
#include <vector>

#include "base/names.hpp"
#include "gridid/monitor.hpp"
#include "random_grid.hpp"

// What the tests of `update` and `monitor` share.
namespace gridid {

// NOLINTNEXTLINE(readability-identifier-naming)
inline void PrintTo(const Change& change, std::ostream* out) { *out << base::in_words({change}); }

namespace testing {

using Ends = RandomGrid::Ends;

inline constexpr GridRecipe kLinesOnly{.buses = 12, .devices = false, .unloaded = 0};

inline Change at(const Ends& ends, ChangeAction action, ChangeKind kind) {
  return {ends.first, ends.second, action, kind};
}

inline double relative_error(const Model& model, const RandomGrid& truth) {
  return (Eigen::MatrixXcd(model.admittance) - truth.admittance()).norm() /
         truth.admittance().norm();
}

/// b1 is cut off from the source, and fed from it again through the last bus with three phases.
inline std::pair<RandomGrid, Ends> refed(RandomGrid grid) {
  Ends tie{"b0", ""};
  for (const auto& [ends, branch] : grid.branches()) {
    if (ends.first == "b1" && branch.impedance.rows() == 3) tie.second = ends.second;
  }
  grid.open({"b0", "b1"});
  grid.close(tie, 1e-6);
  return {grid, tie};
}

/// Through instrument transformers of class 0.5. Returns the gains of the currents.
inline Eigen::VectorXcd add_gains(Samples& samples) {
  std::mt19937 random(7);
  std::uniform_real_distribution within(-0.005, 0.005);
  Eigen::VectorXcd gains(samples.voltages.cols());
  for (Eigen::MatrixXcd* channels : {&samples.voltages, &samples.currents}) {
    for (auto& gain : gains) gain = {1 + within(random), within(random)};
    *channels *= gains.asDiagonal();
  }
  return gains;
}

}  // namespace testing
}  // namespace gridid
