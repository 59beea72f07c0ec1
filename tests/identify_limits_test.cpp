#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

#include "gridid/error.hpp"
#include "gridid/identify.hpp"
#include "random_grid.hpp"

namespace gridid::testing {
namespace {

TEST(IdentifyLimits, ADeadEndIsUnobservableYetFinite) {
  RandomGrid grid(3, kLoadedLines);
  grid.add_dead_end(4);
  const Identification found = identify(grid.record(60).recording());
  ASSERT_EQ(found.model.branches.size(), 12);
  for (const Branch& branch : found.model.branches) {
    const bool dead = branch.to == "b12";
    EXPECT_EQ(branch.status, dead ? Status::unobservable : Status::estimated) << branch.to;
    EXPECT_EQ(std::isinf(branch.impedances.front().r_se), dead) << branch.to;
    EXPECT_TRUE(!dead || branch.from == "b4");
  }
  EXPECT_TRUE(Eigen::MatrixXcd(found.model.admittance).allFinite());
  EXPECT_NE(found.summary.brief().find("b4-b12"), std::string::npos);
}

/// Two buses joined by `z`, with varying loads on the first `loaded` phases.
Samples one_branch(const Eigen::Matrix3cd& z, Eigen::Index loaded) {
  Samples samples = RandomGrid(0, {.buses = 2, .devices = false}).record(60);
  samples.currents.rightCols(3 - loaded).setZero();
  samples.currents.leftCols(3) = -samples.currents.rightCols(3);
  samples.voltages.rightCols(3) = samples.voltages.leftCols(3) + samples.currents.rightCols(3) * z;
  return samples;
}

TEST(IdentifyLimits, OneLoadedPhaseRevealsOneColumnOfTheImpedance) {
  const Eigen::Matrix3cd z = Eigen::Matrix3cd::Constant({0.1, 0.4}) + Eigen::Matrix3cd::Identity();
  const Branch branch = identify(one_branch(z, 1).recording()).model.branches.at(0);
  EXPECT_EQ(branch.status, Status::partial);
  for (const Impedance& entry : branch.impedances) {
    if (entry.phase_j == 1) {
      EXPECT_EQ(entry.status, Status::estimated);
      EXPECT_LT(std::abs(entry.ohms - z(entry.phase_i - 1, 0)), 1e-8);
    } else {
      EXPECT_EQ(entry.status, Status::unobservable);
    }
  }
}

TEST(IdentifyLimits, DeltaLoadsHideOnlyTheZeroSequence) {
  const Eigen::Matrix3cd z = Eigen::Matrix3cd::Constant({0.1, 0.4}) + Eigen::Matrix3cd::Identity();
  Samples samples = one_branch(z, 3);
  const Eigen::Matrix3cd no_sum =
      Eigen::Matrix3cd::Identity() - Eigen::Matrix3cd::Constant(1.0 / 3);
  samples.currents.rightCols(3) *= no_sum;
  samples.currents.leftCols(3) *= no_sum;
  samples.voltages.rightCols(3) = samples.voltages.leftCols(3) + samples.currents.rightCols(3) * z;
  const Branch branch = identify(samples.recording()).model.branches.at(0);
  EXPECT_EQ(branch.status, Status::partial);
  for (const Impedance& entry : branch.impedances) EXPECT_EQ(entry.status, Status::unobservable);
  EXPECT_LT(std::abs(branch.positive_sequence.value_or(SequenceImpedance{}).ohms - 1.0), 1e-8);
  EXPECT_LT(std::abs(branch.impedances[0].ohms - branch.impedances[1].ohms - 1.0), 1e-8);
}

TEST(IdentifyLimits, AStrayZeroSequenceDoesNotOpenADeltaWinding) {
  Samples samples = RandomGrid(0, {.buses = 2, .devices = false}).record(60);
  Eigen::Matrix3cd ratio;
  ratio << 1, 0, -1, -1, 1, 0, 0, -1, 1;
  ratio *= 0.02;
  const Eigen::MatrixXcd loads = 10 * samples.currents.rightCols(3);
  const Eigen::RowVector3cd turns(1, std::polar(1.0, -2.0943951023931953),
                                  std::polar(1.0, 2.0943951023931953));
  Eigen::MatrixXcd supply = samples.voltages.col(0) * turns + 3 * loads * ratio;
  const Eigen::MatrixXcd secondary =
      (supply * ratio.transpose() + std::complex(0.001, 0.01) * loads) * std::polar(1.0, 2e-9);
  supply.colwise() += (std::complex(0.0, 1e-8) * supply.col(0)).eval();
  samples.voltages << supply, secondary;
  samples.currents << -loads * ratio, loads;
  const Identification found = identify(samples.recording());
  EXPECT_EQ(found.summary.unmeasured_current_at, std::nullopt);
  const Eigen::MatrixXcd across = Eigen::MatrixXcd(found.model.admittance).bottomLeftCorner(3, 3);
  EXPECT_LT(across.rowwise().sum().norm(), 0.01 * across.norm());
}

TEST(IdentifyLimits, AnUncoupledBranchIsWhollyEstimated) {
  const Model model = identify(one_branch(Eigen::Matrix3cd::Identity(), 3).recording()).model;
  EXPECT_EQ(model.branches.at(0).status, Status::estimated);
}

TEST(IdentifyLimits, AnIdealSwitchIsBounded) {
  const Model model = identify(one_branch(Eigen::Matrix3cd::Zero(), 3).recording()).model;
  EXPECT_EQ(model.branches.at(0).status, Status::bounded);
  EXPECT_EQ(model.branches.at(0).kind, BranchKind::closed_switch);
  EXPECT_GT(model.admittance.coeff(0, 0).real(), 1e6);
  EXPECT_TRUE(Eigen::MatrixXcd(model.admittance).allFinite());
}

TEST(IdentifyLimits, ABusWithoutVoltageIsJoinedToNothing) {
  Samples samples = RandomGrid(3, kLoadedLines).record(60);
  samples.nodes.push_back({"dark", 1});
  for (Eigen::MatrixXcd* channels : {&samples.voltages, &samples.currents}) {
    channels->conservativeResizeLike(Eigen::MatrixXcd::Zero(60, channels->cols() + 1));
  }
  const Identification found = identify(samples.recording());
  EXPECT_EQ(found.model.branches.size(), 11);
  EXPECT_NE(found.summary.brief().find("dark.1"), std::string::npos);
}

TEST(IdentifyLimits, ANamedSourceSetsTheDirection) {
  const Recording recording = RandomGrid(3, kLoadedLines).record(60).recording();
  const Model model = identify(recording, {.source_bus = "b1"}).model;
  EXPECT_TRUE(std::ranges::any_of(model.branches,
                                  [](const Branch& b) { return b.from == "b1" && b.to == "b0"; }));
  EXPECT_THROW((void)identify(recording, {.source_bus = "nowhere"}), InputError);
}

TEST(IdentifyRefuses, TooFewSamplesAndSaysHowManyWillDo) {
  RandomGrid grid(3, kLoadedLines);
  try {
    (void)identify(grid.record(5).recording());
    FAIL() << "five samples were accepted";
  } catch (const TooFewSamplesError& error) {
    const Samples enough = grid.record(static_cast<Eigen::Index>(error.needed()));
    EXPECT_EQ(identify(enough.recording()).model.branches.size(), 11);
  }
}

TEST(IdentifyRefuses, LoadsThatNeverVary) {
  Samples samples = RandomGrid(3, kLoadedLines).record(60);
  samples.voltages = samples.voltages.row(0).replicate(60, 1).eval();
  samples.currents = samples.currents.row(0).replicate(60, 1).eval();
  EXPECT_THROW((void)identify(samples.recording()), UnidentifiableError);
}

TEST(IdentifyRefuses, CurrentsOfTheWrongSign) {
  Samples samples = RandomGrid(3, kLoadedLines).record(60);
  samples.currents *= -1;
  EXPECT_THROW((void)identify(samples.recording()), BadFitError);
}

TEST(IdentifyRefuses, VoltagesAndCurrentsOfDifferentTimes) {
  Samples samples = RandomGrid(3, kLoadedLines).record(200);
  samples.currents = samples.currents.colwise().reverse().eval();
  EXPECT_THROW((void)identify(samples.recording()), BadFitError);
}

TEST(IdentifyRefuses, AGridThatChangedPartWay) {
  RandomGrid radial(3, kLoadedLines);
  GridRecipe recipe = kLoadedLines;
  recipe.loops = 1;
  Samples samples = radial.record(100);
  const Samples later = RandomGrid(3, recipe).record(50);
  samples.voltages.bottomRows(50) = later.voltages;
  samples.currents.bottomRows(50) = later.currents;
  EXPECT_THROW((void)identify(samples.recording()), BadFitError);
}

}  // namespace
}  // namespace gridid::testing
