#include "network/elements.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

#include "random_grid.hpp"

namespace gridid::testing {
namespace {

TEST(BranchesOf, RecoversWhatARadialGridWasStampedFrom) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    const RandomGrid grid(seed, {.buses = 30});
    const std::vector<Branch> branches = network::branches_of(grid.model());
    ASSERT_EQ(branches.size(), grid.branches().size());
    for (const Branch& branch : branches) {
      SCOPED_TRACE(std::to_string(seed) + ": " + branch.from + "-" + branch.to);
      const RandomGrid::TrueBranch& truth = grid.branches().at({branch.from, branch.to});
      EXPECT_EQ(branch.kind, truth.kind);
      EXPECT_NEAR(branch.ratio, truth.ratio, 1e-3);
      EXPECT_NEAR(branch.shift_deg, truth.shift_deg, 0.01);
      EXPECT_LT(std::abs(branch.impedances.front().ohms / truth.impedance(0, 0) - 1.0), 1e-2);
    }
  }
}

TEST(BranchesOf, TellsTheKindsInLoops) {
  for (unsigned seed = 0; seed < 20; ++seed) {
    const RandomGrid grid(seed, {.buses = 30, .loops = 3});
    for (const Branch& branch : network::branches_of(grid.model())) {
      auto truth = grid.branches().find({branch.from, branch.to});
      if (truth == grid.branches().end()) truth = grid.branches().find({branch.to, branch.from});
      EXPECT_EQ(branch.kind, truth->second.kind) << seed << ": " << branch.from << "-" << branch.to;
    }
  }
}

TEST(BranchesOf, ListsEveryPairOfADenseMatrixWithFiniteNumbers) {
  Model model = RandomGrid(1, {.buses = 8}).model();
  const auto size = std::ssize(model.nodes);
  const Eigen::MatrixXcd half = Eigen::MatrixXcd::Random(size, size);
  model.admittance = (half + half.transpose()).sparseView();
  model.source_bus.clear();
  const std::vector<Branch> branches = network::branches_of(model);
  EXPECT_EQ(branches.size(), 8 * 7 / 2);
  for (const Branch& branch : branches) {
    EXPECT_TRUE(std::isfinite(branch.ratio + std::abs(branch.impedances.front().ohms)));
  }
}

}  // namespace
}  // namespace gridid::testing
