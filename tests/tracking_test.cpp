#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <ostream>

#include "gridid/error.hpp"
#include "gridid/monitor.hpp"
#include "gridid/update.hpp"
#include "random_grid.hpp"
#include "track/detector.hpp"
#include "track/outcome.hpp"
#include "track/sparse_factor.hpp"

namespace gridid {

// NOLINTNEXTLINE(readability-identifier-naming)
static void PrintTo(const Change& change, std::ostream* out) { *out << in_words({change}); }

namespace testing {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::UnorderedElementsAre;
using Ends = RandomGrid::Ends;
using enum ChangeAction;

constexpr Eigen::Index kStretch = 40;
constexpr GridRecipe kLinesOnly{.buses = 12, .devices = false, .unloaded = 0};

Change at(const Ends& ends, ChangeAction action, ChangeKind kind) {
  return {ends.first, ends.second, action, kind};
}

/// A stretch of samples from each grid in turn.
Samples history(std::vector<RandomGrid> grids, double noise = 0) {
  Samples all = grids.front().record(kStretch, noise);
  for (std::size_t k = 1; k < grids.size(); ++k) all.append(grids[k].record(kStretch, noise));
  return all;
}

/// The events that settle a detection.
std::vector<Event> settled(const Samples& samples, const Model& model,
                           const MonitorOptions& options = {}) {
  std::vector<Event> events = monitor(samples.recording(), model, {}, options).events;
  const auto detected =
      std::erase_if(events, [](const Event& event) { return event.state == EventState::detected; });
  EXPECT_EQ(detected, events.size());
  return events;
}

/// The grid changes, and changes back.
void expect_located(const RandomGrid& before, const RandomGrid& after, Change change,
                    double noise = 0) {
  SCOPED_TRACE(in_words({change}));
  const std::vector<Event> events =
      settled(history({before, after, before}, noise), before.model());
  ASSERT_EQ(events.size(), 2);
  EXPECT_EQ(events[0].sample, kStretch);
  EXPECT_THAT(events[0].changes, ElementsAre(change)) << to_json(events[0]);
  if (change.action != changed) change.action = change.action == opened ? closed : opened;
  EXPECT_EQ(events[1].sample, 2 * kStretch);
  EXPECT_THAT(events[1].changes, ElementsAre(change)) << to_json(events[1]);
}

double relative_error(const Model& model, const RandomGrid& truth) {
  return (Eigen::MatrixXcd(model.admittance) - truth.admittance()).norm() /
         truth.admittance().norm();
}

TEST(SparseFactor, WhitensAsTheDenseCovarianceDoes) {
  Eigen::MatrixXcd g = Eigen::MatrixXcd::Random(12, 24);
  g = (g.array().abs() > 1).select(g, 0) + Eigen::MatrixXcd::Identity(12, 24);
  const SparseFactor factor(g.sparseView());
  const Eigen::MatrixXcd lower = factor.corner(12);
  EXPECT_TRUE((lower * lower.adjoint()).isApprox(g * g.adjoint()));
  const Eigen::VectorXcd error = Eigen::VectorXcd::Random(12);
  Eigen::VectorXcd x = error;
  factor.solve(x);
  factor.solve_adjoint(x);
  EXPECT_TRUE((g * g.adjoint() * x).isApprox(error));
}

TEST(TurningPointTest, TellsWhiteNoiseFromAWanderingSeries) {
  std::mt19937 random(1);
  std::normal_distribution normal;
  TurningPointTest white;
  TurningPointTest wandering;
  EXPECT_FALSE(white.score());
  double sum = 0;
  for (int k = 0; k < 2000; ++k) {
    white.add(normal(random));
    wandering.add(sum += normal(random));
  }
  EXPECT_LT(std::abs(white.score().value_or(9)), 3);
  EXPECT_LT(wandering.score().value_or(0), -10);
}

TEST(Monitor, LocatesEveryBranchThatTripsAndReturns) {
  for (const unsigned seed : {1, 2}) {
    const RandomGrid grid(seed, {.buses = 12});
    for (const auto& [ends, branch] : grid.branches()) {
      RandomGrid tripped = grid;
      tripped.open(ends);
      ChangeKind kind =
          branch.kind == BranchKind::line ? ChangeKind::line : ChangeKind::transformer;
      if (branch.kind == BranchKind::closed_switch) kind = ChangeKind::switching;
      expect_located(grid, tripped, at(ends, opened, kind));
    }
  }
}

TEST(Monitor, LocatesEveryTap) {
  int taps = 0;
  for (unsigned seed = 0; seed < 6; ++seed) {
    const RandomGrid grid(seed, {.buses = 12});
    for (const auto& [ends, branch] : grid.branches()) {
      if (branch.kind != BranchKind::regulator) continue;
      RandomGrid tapped = grid;
      tapped.tap(ends, 1);
      expect_located(grid, tapped, at(ends, changed, ChangeKind::tap));
      ++taps;
    }
  }
  EXPECT_GE(taps, 3);
}

TEST(Monitor, TellsFaultsFromCapacitorsWithAndWithoutNoise) {
  const RandomGrid grid(3, kLinesOnly);
  const std::vector<Eigen::Index> nodes = grid.nodes_of("b1");
  for (const double noise : {0.0, 1e-4}) {
    for (const Eigen::Index other : {nodes[0], nodes[1]}) {
      RandomGrid faulted = grid;
      faulted.connect(nodes[0], other, 0.5);
      expect_located(grid, faulted, at({"b1", ""}, changed, ChangeKind::fault), noise);
    }
    RandomGrid compensated = grid;
    for (const Eigen::Index node : nodes) compensated.connect(node, node, {0, 4e-3});
    expect_located(grid, compensated, at({"b1", ""}, changed, ChangeKind::capacitor), noise);
  }
}

/// b1 is cut off from the source, and fed from it again through the last bus with three phases.
std::pair<RandomGrid, Ends> refed(RandomGrid grid) {
  Ends tie{"b0", ""};
  for (const auto& [ends, branch] : grid.branches()) {
    if (ends.first == "b1" && branch.impedance.rows() == 3) tie.second = ends.second;
  }
  grid.open({"b0", "b1"});
  grid.close(tie, 1e-6);
  return {grid, tie};
}

TEST(Monitor, ReportsChangesInOneSampleTogetherAndSavesTheirMatrix) {
  const RandomGrid grid(3, kLinesOnly);
  const auto [switched, tie] = refed(grid);
  const std::vector<Event> events = settled(history({grid, switched}), grid.model());
  ASSERT_EQ(events.size(), 1);
  EXPECT_THAT(events[0].changes, ElementsAre(at({"b0", "b1"}, opened, ChangeKind::line),
                                             at(tie, closed, ChangeKind::switching)));
  EXPECT_GE(events[0].margin.value_or(0), 10);
  const Model after = events[0].model.value_or(Model{});
  EXPECT_TRUE(after.admittance.isApprox(grid.model().admittance + events[0].admittance_change));
  EXPECT_LT(relative_error(after, switched), 0.05);
}

TEST(Monitor, NeverLooksAhead) {
  const RandomGrid grid(3, kLinesOnly);
  RandomGrid tripped = grid;
  tripped.open({"b0", "b1"});
  const Samples samples = history({grid, tripped}, 1e-4);
  std::size_t fed = 0;
  std::size_t reported = 0;
  Monitor watcher(grid.model(), [&](const Event& event) {
    EXPECT_EQ(event.sample, kStretch);
    EXPECT_EQ(event.sample + event.samples_used, fed);
    ++reported;
  });
  for (Eigen::Index t = 0; t < samples.voltages.rows(); ++t) {
    ++fed;
    watcher.feed(0, samples.voltages.row(t).transpose(), samples.currents.row(t).transpose());
  }
  EXPECT_EQ(reported, 2);
  EXPECT_THROW(watcher.feed(0, {}, {}), InputError);
}

TEST(Monitor, LearnsTheNoiseAndStaysQuietThroughGaps) {
  RandomGrid grid(4, {});
  Samples samples = grid.record(3000, 1e-4);
  const double missing = std::numeric_limits<double>::quiet_NaN();
  samples.voltages.block(100, 5, 50, 2).setConstant(missing);
  samples.currents.block(700, 0, 50, 9).setConstant(missing);
  const Monitoring watched = monitor(samples.recording(), grid.model());
  EXPECT_THAT(watched.events, IsEmpty());
  EXPECT_NEAR(watched.summary.noise, std::sqrt(2) * 1e-4, 2e-5);
  EXPECT_EQ(watched.summary.white, true);
}

TEST(Monitor, WorksFromALearnedModel) {
  RandomGrid grid(5, {.buses = 12});
  const Model learned = identify(grid.record(300).recording()).model;
  for (const auto& [ends, branch] : grid.branches()) {
    RandomGrid tripped = grid;
    tripped.open(ends);
    const std::vector<Event> events = settled(history({grid, tripped}), learned);
    ASSERT_EQ(events.size(), 1);
    ASSERT_EQ(events[0].changes.size(), 1) << to_json(events[0]);
    EXPECT_EQ(events[0].changes[0], at(ends, opened, events[0].changes[0].kind));
  }
}

TEST(Monitor, DoesNotChooseBetweenTheEndsOfAClosedSwitch) {
  RandomGrid grid(3, kLinesOnly);
  grid.open({"b0", "b1"});
  grid.close({"b0", "b1"}, 1e-6);
  RandomGrid faulted = grid;
  faulted.connect(3, 3, 0.01);
  const std::vector<Event> events = settled(history({grid, faulted}, 1e-4), grid.model());
  ASSERT_EQ(events.size(), 1);
  EXPECT_EQ(events[0].state, EventState::unexplained);
  EXPECT_THAT(events[0].candidates,
              UnorderedElementsAre(ElementsAre(at({"b0", ""}, changed, ChangeKind::fault)),
                                   ElementsAre(at({"b1", ""}, changed, ChangeKind::fault))));
}

TEST(Monitor, FallsBackOnTheSparseChangeForWhatNoHypothesisCovers) {
  const RandomGrid grid(3, kLinesOnly);
  RandomGrid crossed = grid;
  const Eigen::Index node = grid.nodes_of("b9").back();
  const Eigen::Index unlike_phase_at_source = grid.model().nodes[node].phase % 3;
  crossed.connect(unlike_phase_at_source, node, 1e-3);
  const std::vector<Event> events = settled(history({grid, crossed}), grid.model());
  ASSERT_EQ(events.size(), 1);
  EXPECT_THAT(events[0].changes, ElementsAre(at({"b0", "b9"}, closed, ChangeKind::other)))
      << to_json(events[0]);
}

TEST(Monitor, LocatesNeitherASpikeNorAnUnmeteredLoadAndKeepsWatching) {
  RandomGrid grid(3, kLinesOnly);
  RandomGrid tripped = grid;
  const Ends last = grid.branches().rbegin()->first;
  tripped.open(last);
  Samples samples = history({grid, grid, tripped});
  samples.currents(25, 4) *= 2;
  samples.currents.col(4).tail(2 * kStretch).setZero();
  const std::vector<Event> events = settled(samples, grid.model());
  ASSERT_EQ(events.size(), 3);
  EXPECT_THAT(events[0].reason, HasSubstr("passed"));
  EXPECT_THAT(events[1].reason, HasSubstr("currents at b1 are ignored"));
  EXPECT_THAT(events[2].changes, ElementsAre(at(last, opened, ChangeKind::line)));
}

TEST(Monitor, SaysThatAModelIsWrongFromTheStart) {
  const RandomGrid believed(3, kLinesOnly);
  RandomGrid actual = believed;
  actual.scale_impedance({"b0", "b1"}, 1.5);
  const std::vector<Event> events = settled(actual.record(30), believed.model());
  ASSERT_EQ(events.size(), 1);
  EXPECT_EQ(events[0].sample, 0);
  EXPECT_THAT(events[0].reason, HasSubstr("gridid update"));
}

TEST(Monitor, GivesThePapersChangeOnAFixedNumberOfSamples) {
  const RandomGrid grid(3, {.buses = 5, .devices = false, .unloaded = 0});
  RandomGrid faulted = grid;
  faulted.connect(4, 4, 0.5);
  const std::vector<Event> events = settled(history({grid, faulted}), grid.model(),
                                            {.method = MonitorMethod::sparse, .samples = 30});
  ASSERT_EQ(events.size(), 1);
  EXPECT_EQ(events[0].samples_used, 30);
  EXPECT_LT(relative_error(events[0].model.value_or(grid.model()), faulted), 1e-4);
}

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
  Samples samples = grid.record(200);
  samples.currents.col(4) *= -1;
  const Update found = update(samples.recording(), grid.model());
  EXPECT_FALSE(found.summary.explained);
  EXPECT_THAT(found.brief(), HasSubstr("do not explain"));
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

}  // namespace
}  // namespace testing
}  // namespace gridid
