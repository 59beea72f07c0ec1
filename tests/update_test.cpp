#include "gridid/update.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "tracking.hpp"

namespace gridid {
namespace testing {
namespace {

using ::testing::Contains;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using enum ChangeAction;

TEST(Update, NamesWhatDiffersAndLeavesTheRestExactlyAsItWas) {
  RandomGrid believed(3, kLinesOnly);
  const Model old = identify(believed.record(300).recording()).model;
  RandomGrid actual = believed;
  actual.scale_impedance({"b0", "b1"}, 1.3);
  const Eigen::Index node = actual.nodes_of("b9").front();
  actual.connect(node, node, {0, 4e-3});
  for (const double noise : {0.0, 1e-4}) {
    const Update found = update(actual.record(400, noise).recording(), old);
    EXPECT_TRUE(found.summary.explained);
    EXPECT_THAT(found.changes, ElementsAre(at({"b0", "b1"}, changed, ChangeKind::line),
                                           at({"b9", ""}, changed, ChangeKind::capacitor)));
    for (const Branch& branch : found.model.branches) {
      if (branch.to != "b1") {
        EXPECT_EQ(std::ranges::count(old.branches, branch), 1);
        continue;
      }
      const Impedance& z = branch.impedances.front();
      const double truth = actual.branches().at({"b0", "b1"}).impedance(0, 0).imag();
      EXPECT_NEAR(z.ohms.imag(), truth, 4 * z.x_se);
      EXPECT_LT(z.x_se, 0.01 * truth);
    }
    const Eigen::MatrixXcd moved = found.model.admittance - old.admittance;
    EXPECT_LE((moved.array() != 0.0).count(), 36 + 9);
  }
}

TEST(Update, FindsSwitchingWhateverTheOrderOfNodes) {
  const RandomGrid believed(3, kLinesOnly);
  auto [actual, tie] = refed(believed);
  Samples samples = actual.record(100);
  std::ranges::reverse(samples.nodes);
  samples.voltages.rowwise().reverseInPlace();
  samples.currents.rowwise().reverseInPlace();
  const Update found = update(samples.recording(), believed.model());
  EXPECT_THAT(found.changes, ElementsAre(at({"b0", "b1"}, opened, ChangeKind::line),
                                         at(tie, closed, ChangeKind::switching)));
  EXPECT_EQ(found.model.nodes, believed.model().nodes);
  EXPECT_GT(std::ranges::count(found.model.branches, tie.second, &Branch::from), 0);
}

TEST(Update, MovesABranchToTheOtherEndOfASwitchOnceThatOpens) {
  RandomGrid grid(3, kLinesOnly);
  const auto& branches = grid.branches();
  const auto feed_of = [&](const std::string& bus) {
    return std::ranges::find_if(branches, [&](auto& one) { return one.first.second == bus; })
        ->first;
  };
  const Ends lateral = std::ranges::find_if(branches, [&](auto& one) {
                         return one.first.first != "b0" && feed_of(one.first.first).first != "b0";
                       })->first;
  const Ends closed = feed_of(lateral.first);
  grid.open(closed);
  grid.close(closed, 1e-6);
  grid.open(lateral);
  RandomGrid guessed = grid;
  guessed.close({closed.first, lateral.second}, {0.3, 0.8});
  grid.close(lateral, {0.3, 0.8});

  const Ends tie{"b0", closed.second};
  grid.open(closed);
  grid.close(tie, 1e-6);
  const Update found = update(grid.record(100, 1e-6).recording(),
                              identify(guessed.record(100, 1e-6).recording()).model);
  EXPECT_THAT(found.changes, ::testing::UnorderedElementsAre(
                                 at(closed, ChangeAction::opened, ChangeKind::switching),
                                 at(tie, ChangeAction::closed, ChangeKind::switching)));
  EXPECT_TRUE(std::ranges::any_of(found.model.branches, [&](const Branch& branch) {
    return Ends(branch.from, branch.to) == lateral;
  }));
  EXPECT_TRUE(found.summary.explained);
}

TEST(Update, ChangesNothingInAModelThatIsRight) {
  for (const double noise : {0.0, 1e-4}) {
    RandomGrid grid(6, {.loops = 2});
    const Update found = update(grid.record(300, noise).recording(), grid.model());
    EXPECT_THAT(found.changes, IsEmpty());
    EXPECT_TRUE(found.summary.explained);
    EXPECT_LT(relative_error(found.model, grid), 1e-15);
  }
}

TEST(Update, SaysWhenItsChangesDoNotExplainTheRecording) {
  RandomGrid grid(3, kLinesOnly);
  Samples samples = grid.record(60);
  samples.currents.col(4).setZero();
  const Update found = update(samples.recording(), grid.model());
  EXPECT_FALSE(found.summary.explained);
  EXPECT_THAT(found.brief(), HasSubstr("do not explain"));
}

TEST(Update, SeesThroughGainsGapsSpikesAndAReversedCurrent) {
  const RandomGrid believed(3, kLinesOnly);
  RandomGrid actual = believed;
  actual.scale_impedance({"b0", "b1"}, 1.3);
  Samples samples = actual.record(2000, 1e-4);
  const Eigen::VectorXcd gains = add_gains(samples);
  samples.currents.col(4) *= -1;
  samples.voltages(700, 6) *= 1.1;
  samples.voltages.block(100, 9, 20, 1).setConstant(std::numeric_limits<double>::quiet_NaN());
  const Update found = update(samples.recording(), believed.model());
  EXPECT_THAT(found.changes, ElementsAre(at({"b0", "b1"}, changed, ChangeKind::line)));
  EXPECT_TRUE(found.summary.explained) << found.brief();
  EXPECT_THAT(found.summary.notices, Contains(HasSubstr("reversed")));
  // The balance of currents fixes their gains but for a factor in each phase.
  const auto gain_at = [&](Eigen::Index node) {
    return std::ranges::find_if(found.model.sensors,
                                [&](const Sensor& sensor) {
                                  return sensor.node == samples.nodes[node] &&
                                         sensor.quantity == Quantity::injection;
                                })
        ->gain;
  };
  EXPECT_LT(std::abs(gain_at(3) / gain_at(0) - gains(3) / gains(0)), 3e-4);
  EXPECT_GT(std::abs(gains(3) / gains(0) - 1.0), 2e-3);
}

TEST(Update, RidgeAndSparseRecoverAChangeWhereTheProblemIsWellPosed) {
  const RandomGrid believed(3, {.buses = 5, .devices = false, .unloaded = 0});
  RandomGrid actual = believed;
  actual.scale_impedance({"b0", "b1"}, 1.3);
  const Recording recording = actual.record(200).recording();
  for (const UpdateMethod method : {UpdateMethod::ridge, UpdateMethod::sparse}) {
    const Update found = update(recording, believed.model(), {.method = method});
    EXPECT_LT(relative_error(found.model, actual), 1e-4);
    EXPECT_THAT(found.changes, ElementsAre(at({"b0", "b1"}, changed, ChangeKind::other)));
    const Update held = update(recording, believed.model(), {.method = method, .lambda = 1e30});
    EXPECT_LT(relative_error(held.model, believed), 1e-9);
    EXPECT_FALSE(held.summary.explained);
  }
}

TEST(Update, TheLassoKeepsToTheBusesThatAreOutOfBalance) {
  const RandomGrid believed(3, kLinesOnly);
  RandomGrid actual = believed;
  actual.scale_impedance({"b0", "b1"}, 1.3);
  const Update found =
      update(actual.record(200).recording(), believed.model(), {.method = UpdateMethod::sparse});
  EXPECT_LT(relative_error(found.model, actual), 1e-4);
  // One triangle of two buses. The other triangle is made its mirror image, to the last bit.
  const Eigen::MatrixXcd change = found.model.admittance - believed.model().admittance;
  const Eigen::MatrixXcd moved = change.triangularView<Eigen::Lower>();
  EXPECT_LE((moved.array() != 0.0).count(), 6 * 7 / 2);
}

}  // namespace
}  // namespace testing
}  // namespace gridid
