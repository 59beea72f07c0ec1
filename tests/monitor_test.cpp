#include "gridid/monitor.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "gridid/error.hpp"
#include "io/results/event_json.hpp"
#include "linalg/sparse_factor.hpp"
#include "track/detector.hpp"
#include "tracking.hpp"

namespace gridid {
namespace testing {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::UnorderedElementsAre;
using enum ChangeAction;

constexpr Eigen::Index kStretch = 40;

/// A stretch of samples from each grid in turn.
Samples history(std::vector<RandomGrid> grids, double noise = 0) {
  Samples all = grids.front().record(kStretch, noise);
  for (std::size_t k = 1; k < grids.size(); ++k) all.append(grids[k].record(kStretch, noise));
  return all;
}

/// All events but the detections, each of which must be settled.
std::vector<Event> settled(const Samples& samples, const Model& model,
                           const MonitorOptions& options = {}) {
  std::vector<Event> events;
  std::optional<std::size_t> open;
  const auto keep = [&](const Event& event) {
    if (event.state == EventState::detected) {
      EXPECT_FALSE(std::exchange(open, event.sample));
      return;
    }
    if (open == event.sample) open.reset();
    if (event.state != EventState::notice) events.push_back(event);
  };
  monitor(samples.recording(), model, keep, options);
  EXPECT_FALSE(open);
  return events;
}

/// As "40 located b0-b1 opened (line)" or "50 spike b1.1.v".
std::vector<std::string> story(const Samples& samples, const Model& model) {
  std::vector<std::string> lines;
  for (const Event& event : settled(samples, model)) {
    const io::Json line = io::encode(event);
    lines.push_back(
        std::to_string(event.sample) + ' ' +
        line.value("problem", line["state"].get<std::string>()) + ' ' +
        (event.channels.empty() ? base::in_words(event.changes) : base::name_some(event.channels)));
  }
  return lines;
}

/// The grid changes, and changes back.
void expect_located(const RandomGrid& before, const RandomGrid& after, Change change,
                    double noise = 0) {
  SCOPED_TRACE(base::in_words({change}));
  const std::vector<Event> events =
      settled(history({before, after, before}, noise), before.model());
  ASSERT_EQ(events.size(), 2);
  EXPECT_EQ(events[0].sample, kStretch);
  EXPECT_THAT(events[0].changes, ElementsAre(change)) << to_json(events[0]);
  if (change.action != changed) change.action = change.action == opened ? closed : opened;
  EXPECT_EQ(events[1].sample, 2 * kStretch);
  EXPECT_THAT(events[1].changes, ElementsAre(change)) << to_json(events[1]);
}

TEST(SparseFactor, WhitensAsTheDenseCovarianceDoes) {
  Eigen::MatrixXcd g = Eigen::MatrixXcd::Random(12, 24);
  g = (g.array().abs() > 1).select(g, 0) + Eigen::MatrixXcd::Identity(12, 24);
  const linalg::SparseFactor factor(g.sparseView());
  const Eigen::MatrixXcd lower = factor.corner(12);
  EXPECT_TRUE((lower * lower.adjoint()).isApprox(g * g.adjoint()));
  const Eigen::MatrixXcd error = Eigen::MatrixXcd::Random(12, 6);
  Eigen::MatrixXcd x = error;
  factor.solve(x);
  factor.solve_adjoint(x);
  EXPECT_TRUE((g * g.adjoint() * x).isApprox(error));
  const linalg::SomeRows few{12, {2, 7}, Eigen::MatrixXcd::Random(2, 3)};
  Eigen::MatrixXcd dense = few.whole();
  factor.solve(dense);
  EXPECT_TRUE(factor.solved(few).whole().isApprox(dense));
}

TEST(TurningPointTest, TellsWhiteNoiseFromAWanderingSeries) {
  std::mt19937 random(1);
  std::normal_distribution normal;
  track::TurningPointTest white;
  track::TurningPointTest wandering;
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
  const Monitoring watched = monitor(samples.recording(), grid.model(), [](const Event& event) {
    EXPECT_TRUE(event.state == EventState::restored || event.problem == SensorProblem::missing);
  });
  EXPECT_EQ(watched.summary.sensor_problems, 2);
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

TEST(Monitor, BlamesSensorsForTheirFaultsAndKeepsWatchingTheRest) {
  for (const double noise : {0.0, 1e-4}) {
    const RandomGrid grid(3, kLinesOnly);
    RandomGrid tripped = grid;
    const Ends last = grid.branches().rbegin()->first;
    tripped.open(last);
    Samples samples = history({grid, grid, grid, grid, tripped}, noise);
    samples.voltages(25, 3) *= 1.05;
    samples.currents(45, 4) *= 3;
    samples.voltages.block(60, 5, 20, 1).setConstant(samples.voltages(59, 5));
    samples.voltages.block(100, 3, 10, 2).setConstant(std::numeric_limits<double>::quiet_NaN());
    samples.currents.col(4).tail(2 * kStretch - 10).setZero();
    EXPECT_THAT(
        story(samples, grid.model()),
        ElementsAre("25 spike b1.1.v", "45 spike b1.2.i", "60 frozen b1.3.v", "80 restored b1.3.v",
                    "100 missing b1.1.v, b1.2.v", "110 restored b1.1.v, b1.2.v", "130 wrong b1.2.i",
                    "160 located " + base::in_words({at(last, opened, ChangeKind::line)})));
  }
}

TEST(Monitor, ReportsEachOfEventsThatFollowClosely) {
  RandomGrid grid(3, kLinesOnly);
  RandomGrid faulted = grid;
  faulted.connect(3, 3, 0.5);
  RandomGrid tripped = faulted;
  tripped.open({"b0", "b1"});
  Samples samples = grid.record(kStretch, 1e-4);
  for (const auto& [state, count] :
       {std::pair{&faulted, 1}, {&grid, 1}, {&faulted, 2}, {&tripped, 9}}) {
    samples.append(state->record(count, 1e-4));
  }
  const std::string fault = " located b1 changed (fault)";
  EXPECT_THAT(story(samples, grid.model()), ElementsAre("40" + fault, "41" + fault, "42" + fault,
                                                        "44 located b0-b1 opened (line)"));
}

TEST(Monitor, LocatesThroughUnknownGainsWithATrueOrALearnedModel) {
  RandomGrid grid(3, kLinesOnly);
  Samples week = grid.record(3000, 1e-4);
  add_gains(week);
  RandomGrid faulted = grid;
  faulted.connect(3, 3, 0.5);
  Samples samples = grid.record(600, 1e-4);
  samples.append(history({faulted, grid}, 1e-4));
  add_gains(samples);
  for (const Model& model : {grid.model(), identify(week.recording()).model}) {
    EXPECT_THAT(story(samples, model),
                ElementsAre("600 located b1 changed (fault)", "640 located b1 changed (fault)"));
    EXPECT_NEAR(monitor(samples.recording(), model, {}).summary.noise, 1.4e-4, 3e-5);
  }
}

TEST(Monitor, RaisesNoMoreFalseAlarmsThanItIsAllowed) {
  RandomGrid grid(3, kLinesOnly);
  const Samples samples = grid.record(2000, 1e-4);
  const auto alarms = [&](double rate) {
    int count = 0;
    monitor(samples.recording(), grid.model(),
            [&](const Event& event) { count += event.state == EventState::detected ? 1 : 0; },
            {.false_alarm_rate = rate});
    return count;
  };
  EXPECT_THAT(alarms(0.1), ::testing::AllOf(::testing::Gt(0), ::testing::Le(200)));
  EXPECT_EQ(alarms(1e-9), 0);
  EXPECT_THROW(alarms(0), InputError);
}

TEST(Monitor, LocatesWhatIsWrongFromTheStartOrSaysThatItIs) {
  const RandomGrid believed(3, kLinesOnly);
  RandomGrid actual = believed;
  actual.scale_impedance({"b0", "b1"}, 1.5);
  EXPECT_THAT(story(actual.record(30), believed.model()),
              ElementsAre("0 located b0-b1 changed (line)"));
  Samples unrelated = actual.record(30);
  unrelated.voltages *= Eigen::VectorXcd::LinSpaced(unrelated.voltages.cols(), 0.5, 2).asDiagonal();
  const std::vector<Event> events = settled(unrelated, believed.model());
  ASSERT_EQ(events.size(), 1);
  EXPECT_THAT(events[0].message, HasSubstr("gridid update"));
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

}  // namespace
}  // namespace testing
}  // namespace gridid
