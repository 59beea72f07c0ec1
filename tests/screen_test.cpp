#include "screen/screen.hpp"

#include <gmock/gmock.h>

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <map>
#include <random>

#include "base/constants.hpp"
#include "gridid/error.hpp"
#include "random_grid.hpp"

namespace gridid::testing {
namespace {

using Eigen::Index;
using Eigen::MatrixXcd;
using ::testing::AllOf;
using ::testing::Contains;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::ThrowsMessage;

constexpr Index kSamples = 1500;

screen::ScreenedRecording screened(const Samples& samples, int threads = 1) {
  return screen::screen(samples.recording(), threads, {});
}

/// As an off-nominal frequency does.
Samples turning(Samples samples) {
  Eigen::VectorXcd turns(samples.voltages.rows());
  for (Index t = 0; t < turns.size(); ++t)
    turns(t) = std::polar(1.0, 0.3 * static_cast<double>(t) + std::sin(t * t));
  samples.voltages = turns.asDiagonal() * samples.voltages;
  samples.currents = turns.asDiagonal() * samples.currents;
  return samples;
}

void expect_untouched(const Samples& samples) {
  const screen::ScreenedRecording found = screened(samples);
  const recording::CompressedRecording plain = recording::compress(samples.recording(), 1, {});
  EXPECT_THAT(found.findings.notices, IsEmpty());
  ASSERT_EQ(found.data.samples, plain.samples);
  EXPECT_TRUE(found.data.voltages == plain.voltages && found.data.currents == plain.currents);
}

/// By channel, as "node.v" or "node.i".
std::map<std::string, std::string> problems(const screen::Findings& findings) {
  std::map<std::string, std::string> all;
  for (const screen::ChannelFindings& channel : findings.channels) {
    if (channel.problem.empty()) continue;
    all[channel.node.name() + (channel.quantity == Quantity::voltage ? ".v" : ".i")] =
        channel.problem;
  }
  return all;
}

TEST(ScreenLeaves, CleanRecordingsOfAnyGrid) {
  for (unsigned seed = 0; seed < 12; ++seed) {
    RandomGrid grid(seed, {.buses = 14, .loops = static_cast<int>(seed % 2)});
    for (const double noise : {0.0, 1e-6, 1e-4, 2e-3}) {
      SCOPED_TRACE(::testing::Message() << "seed " << seed << ", noise " << noise);
      const Samples samples = grid.record(seed % 3 == 0 ? 200 : 700, noise);
      expect_untouched(seed % 4 == 0 ? turning(samples) : samples);
    }
  }
}

/// A grid whose bus `bus` has three phases, at exact and at noisy sensors.
class Screen : public ::testing::TestWithParam<double> {
 protected:
  Screen() {
    for (int k = 1; nodes.size() != 3; ++k) nodes = grid.nodes_of(bus = "b" + std::to_string(k));
  }

  [[nodiscard]] Samples record(Index count) { return grid.record(count, GetParam()); }

  /// The voltages that the grid gives for other currents, with noise in those alone.
  void inject(Index node, const Eigen::VectorXcd& extra) {
    const MatrixXcd& y = grid.admittance();
    const Index fed = y.rows() - 3;
    const Eigen::VectorXcd rise =
        y.bottomRightCorner(fed, fed).partialPivLu().solve(Eigen::VectorXcd::Unit(fed, node - 3));
    samples.currents.col(node) += extra;
    samples.voltages.rightCols(fed) += extra * rise.transpose();
    samples.currents.leftCols(3) += extra * (y.topRightCorner(3, fed) * rise).transpose();
  }

  /// Holds the true Y against the screened samples, which must obey it as well as clean ones do.
  void expect_obeys_the_grid(const recording::CompressedRecording& data) const {
    const MatrixXcd& y = grid.admittance();
    const Index fed = y.rows() - 3;
    const MatrixXcd imbalance =
        y.bottomRows(fed) * data.voltages.transpose() - data.currents.rightCols(fed).transpose();
    const MatrixXcd errors = y.bottomRightCorner(fed, fed).partialPivLu().solve(imbalance);
    const double worst = errors.rowwise().norm().maxCoeff() / data.voltages.col(0).norm();
    EXPECT_LT(worst, 2.5 * GetParam() + 1e-6);
  }

  void expect_corrected(const std::map<std::string, std::string>& expected,
                        const std::string& notice) const {
    const screen::ScreenedRecording found = screened(samples);
    EXPECT_EQ(problems(found.findings), expected);
    EXPECT_THAT(found.findings.notices, ElementsAre(HasSubstr(notice)));
    expect_obeys_the_grid(found.data);
  }

  void expect_refused(const std::string& message) const {
    EXPECT_THAT([&] { return screened(samples); },
                ThrowsMessage<UnidentifiableError>(HasSubstr(message)));
  }

  [[nodiscard]] std::map<std::string, std::string> at(const std::string& where,
                                                      const std::vector<std::string>& channels,
                                                      const std::string& problem) const {
    std::map<std::string, std::string> all;
    for (const std::string& channel : channels) all[where + channel] = problem;
    return all;
  }

  RandomGrid grid{3, kLoadedLines};
  Samples samples = record(kSamples);
  std::string bus;
  std::vector<Index> nodes;
};

INSTANTIATE_TEST_SUITE_P(AtNoise, Screen, ::testing::Values(0.0, 1e-4));

TEST_P(Screen, FillsGapsThoughNoRowIsComplete) {
  samples = turning(samples);
  for (Index t = 0; t < kSamples; ++t) {
    const std::vector<Index> out = grid.nodes_of("b" + std::to_string(t / 10 % 12));
    samples.voltages(t, out).setConstant(base::kNan);
    samples.currents(t, out).setConstant(base::kNan);
  }
  const screen::ScreenedRecording found = screened(samples);
  EXPECT_EQ(found.data.samples, kSamples);
  for (const screen::ChannelFindings& channel : found.findings.channels) {
    EXPECT_NEAR(channel.missing, 1.0 / 12, 0.005);
    EXPECT_EQ(channel.spikes, 0);
  }
  EXPECT_THAT(found.findings.notices, ElementsAre(HasSubstr("filled in")));
  expect_obeys_the_grid(found.data);
}

TEST_P(Screen, DoesNotInventAChannelThatIsMostlyMissing) {
  samples.currents.col(nodes[0]).head(1000).setConstant(base::kNan);
  const screen::ScreenedRecording found = screened(samples);
  EXPECT_EQ(found.data.samples, 500);
  EXPECT_THAT(found.findings.notices,
              Contains(AllOf(HasSubstr("most of the time"), HasSubstr(bus + ".1.i"))));
}

TEST_P(Screen, CountsSpikesOfAnySize) {
  samples.voltages(7, nodes[0]) *= 1.05;
  samples.voltages(900, nodes[0]) *= 0.995;
  samples.voltages(20, 1) = 0;
  samples.currents(30, nodes[1]) = 9999999;
  samples.currents(40, 2) *= 1.1;
  const screen::ScreenedRecording found = screened(samples);
  EXPECT_THAT(found.findings.notices,
              ElementsAre(AllOf(HasSubstr(bus + ".1.v (2)"), HasSubstr("b0.2.v (1)"),
                                HasSubstr(bus + ".2.i (1)"), HasSubstr("b0.3.i (1)"),
                                ::testing::Not(HasSubstr("more")))));
  expect_obeys_the_grid(found.data);
}

TEST_P(Screen, LeavesOutAnOutage) {
  samples.voltages.middleRows(100, 300).setZero();
  samples.currents.middleRows(100, 300).setZero();
  expect_corrected({}, "dead in 300 samples");
  EXPECT_EQ(screened(samples).data.samples, kSamples - 300);
}

TEST_P(Screen, FindsALoneSpike) {
  samples.voltages(1234, nodes[2]) *= 1.005;
  expect_corrected({}, bus + ".3.v (1)");
}

TEST_P(Screen, GivesTheSameBitsOnAnyNumberOfThreads) {
  samples.voltages(7, nodes[0]) *= 1.05;
  samples.currents.col(nodes[1]).segment(490, 40).setConstant(base::kNan);
  const recording::CompressedRecording serial = screened(samples).data;
  const recording::CompressedRecording parallel = screened(samples, 3).data;
  EXPECT_TRUE(serial.voltages == parallel.voltages && serial.currents == parallel.currents);
}

TEST_P(Screen, CorrectsAReversedCurrent) {
  samples.currents.col(nodes[1]) *= -1;
  expect_corrected({{bus + ".2.i", "reversed"}}, bus + ".2.i");
}

TEST_P(Screen, CorrectsAReversedCurrentAtTheSource) {
  samples.currents.col(0) *= -1;
  expect_corrected({{"b0.1.i", "reversed"}}, "b0.1.i");
}

TEST_P(Screen, CorrectsSwappedPhases) {
  samples.currents.col(nodes[0]).swap(samples.currents.col(nodes[1]));
  expect_corrected(at(bus, {".1.i", ".2.i"}, "swapped"), bus + ".1.i is phase 2");
  samples.voltages.col(nodes[0]).swap(samples.voltages.col(nodes[1]));
  expect_corrected(at(bus, {".1.v", ".2.v", ".1.i", ".2.i"}, "swapped"), bus + ".1.v is phase 2");
}

TEST_P(Screen, CorrectsPhasesThatAreAllOneOff) {
  const std::vector<Index> turned{nodes[1], nodes[2], nodes[0]};
  samples.voltages(Eigen::all, nodes) = samples.voltages(Eigen::all, turned).eval();
  samples.currents(Eigen::all, nodes) = samples.currents(Eigen::all, turned).eval();
  expect_corrected(at(bus, {".1.v", ".2.v", ".3.v", ".1.i", ".2.i", ".3.i"}, "swapped"),
                   bus + ".1.v is phase 2");
}

TEST_P(Screen, CorrectsSwappedPhasesAtTheSource) {
  samples.currents.col(1).swap(samples.currents.col(2));
  samples.voltages.col(1).swap(samples.voltages.col(2));
  expect_corrected(at("b0", {".2.v", ".3.v", ".2.i", ".3.i"}, "swapped"), "b0.2.v is phase 3");
}

TEST_P(Screen, RefusesAWrongScale) {
  const Samples clean = samples;
  samples.currents.col(nodes[0]) *= 2;
  expect_refused("the current of " + bus + ".1 has a wrong scale: it reads 2");
  samples = clean;
  samples.currents.col(1) *= 1.5;
  expect_refused("the current of b0.2 has a wrong scale: it reads 1.5");
  samples = clean;
  samples.voltages.col(nodes[2]) *= 0.5;
  expect_refused("the voltage of " + bus + ".3 has a wrong scale");
  samples = clean;
  samples.voltages.col(nodes[2]) *= -1;
  expect_refused("the voltage of " + bus + ".3 is reversed");
}

TEST_P(Screen, RefusesAFrozenChannel) {
  const Samples clean = samples;
  samples.voltages.col(nodes[0]).setConstant(samples.voltages(0, nodes[0]));
  expect_refused(bus + ".1.v is frozen");
  samples = clean;
  samples.currents.col(nodes[0]).setConstant(samples.currents(0, nodes[0]));
  expect_refused(bus + ".1.i is frozen");
}

TEST_P(Screen, TakesAFrozenSpellAsMissing) {
  samples.currents.col(nodes[0]).segment(400, 200).setConstant(samples.currents(400, nodes[0]));
  expect_corrected({{bus + ".1.i", "frozen"}}, "frozen");
}

TEST_P(Screen, CorrectsAClockThatIsASampleOff) {
  const Samples clean = samples;
  for (const std::string& late : {bus, std::string("b0")}) {
    samples = late == bus ? turning(clean) : clean;
    for (const Index node : grid.nodes_of(late)) {
      for (MatrixXcd* all : {&samples.voltages, &samples.currents}) {
        all->col(node).tail(kSamples - 1) = all->col(node).head(kSamples - 1).eval();
      }
    }
    expect_corrected(at(late, {".1.v", ".2.v", ".3.v", ".1.i", ".2.i", ".3.i"}, "clock"),
                     "one sample late");
  }
}

TEST_P(Screen, KeepsTheLongestStretchOfAChangedGrid) {
  samples = record(400);
  grid.connect(nodes[0], nodes[0], 0.005);
  samples.append(record(300));
  grid.scale_impedance(grid.branches().begin()->first, 2);
  samples.append(record(650));
  const screen::ScreenedRecording found = screened(turning(samples));
  EXPECT_THAT(found.findings.notices,
              ElementsAre(AllOf(HasSubstr("sample 700"), HasSubstr("samples 700 to 1349"))));
  expect_obeys_the_grid(found.data);
}

TEST_P(Screen, FindsAChangeThatIsUndoneAmongGapsAndSpikes) {
  grid.connect(nodes[0], nodes[0], 0.005);
  samples.append(record(150));
  grid.connect(nodes[0], nodes[0], -0.005);
  samples.append(record(500));
  samples.voltages.col(nodes[1]).segment(100, 30).setConstant(base::kNan);
  samples.voltages(50, 4) *= 1.05;
  const screen::ScreenedRecording found = screened(samples);
  EXPECT_THAT(found.findings.notices, Contains(HasSubstr("changed at sample 1500, sample 1650")));
  EXPECT_GT(found.data.samples, 1950);
  expect_obeys_the_grid(found.data);
}

TEST_P(Screen, FollowsABankThatIsSwitchedInAndOut) {
  grid.connect(nodes[0], nodes[0], {0, 0.005});
  samples.append(record(150));
  grid.connect(nodes[0], nodes[0], {0, -0.005});
  samples.append(record(500));
  const screen::ScreenedRecording found =
      screen::screen(samples.recording(), 1, {}, {}, screen::Rest::at_last);
  ASSERT_EQ(found.findings.gears.size(), 1);
  EXPECT_THAT(found.findings.gears[0].moves,
              ElementsAre(::testing::FieldsAre(1500, ::testing::_, 1),
                          ::testing::FieldsAre(1650, ::testing::_, -1)));
  EXPECT_EQ(found.data.samples, 2150);
  expect_obeys_the_grid(found.data);
}

TEST_P(Screen, LeavesAGeneratorACapacitorAndALoadThatSteps) {
  inject(nodes[0], 0.02 * samples.voltages.col(nodes[0]));
  inject(nodes[1], std::complex(0.0, -0.02) * samples.voltages.col(nodes[1]));
  Eigen::VectorXcd step = -0.01 * samples.voltages.col(nodes[2]);
  step.head(600).setZero();
  step(100) = step(700);
  inject(nodes[2], step);
  expect_untouched(samples);
}

TEST_P(Screen, LeavesAStepOfTheSupply) {
  samples.voltages.bottomRows(600) *= 1.0125;
  samples.currents.bottomRows(600) *= 1.0125;
  expect_untouched(samples);
}

TEST_P(Screen, LeavesASlowDrift) {
  samples.voltages.col(nodes[0]).array() *= Eigen::ArrayXd::LinSpaced(kSamples, 1, 1.003);
  expect_untouched(samples);
}

TEST_P(Screen, SaysWhatAShortRecordingLeavesUnchecked) {
  samples = record(60);
  samples.voltages(3, 4) = base::kNan;
  const screen::ScreenedRecording found = screened(samples);
  EXPECT_EQ(found.data.skipped_samples, 1);
  EXPECT_THAT(found.findings.notices, ElementsAre(HasSubstr("not checked")));
}

TEST(ScreenLeaves, ALoadThatIsTrulyConstant) {
  RandomGrid grid(3, kLoadedLines);
  Samples samples = grid.record(300);
  const MatrixXcd& y = grid.admittance();
  const Index fed = y.rows() - 3;
  samples.currents.col(5).setConstant(samples.currents(0, 5));
  samples.voltages.leftCols(3).rowwise() = samples.voltages.row(0).head(3).eval();
  samples.voltages.rightCols(fed) =
      y.bottomRightCorner(fed, fed)
          .partialPivLu()
          .solve(samples.currents.rightCols(fed).transpose() -
                 y.bottomLeftCorner(fed, 3) * samples.voltages.leftCols(3).transpose())
          .transpose();
  samples.currents.leftCols(3) = samples.voltages * y.leftCols(3);
  expect_untouched(samples);
}

TEST(IdentifyInTheField, ReportsSensorsAndWidensErrorsNextToGaps) {
  RandomGrid grid(3, kLoadedLines);
  Samples samples = grid.record(kSamples, 1e-5);
  const Model clean = identify(samples.recording()).model;
  const Index node = grid.nodes_of("b11").front();
  samples.voltages.col(node).segment(300, 600).setConstant(base::kNan);
  samples.voltages(5, node) *= 1.1;
  samples.currents.col(node) *= -1;
  const Model model = identify(samples.recording()).model;
  for (const Sensor& sensor : model.sensors) {
    const bool is_here = sensor.node == samples.nodes[node];
    const bool is_voltage = sensor.quantity == Quantity::voltage;
    EXPECT_EQ(sensor.missing, is_here && is_voltage ? 0.4 : 0);
    EXPECT_EQ(sensor.spikes, is_here && is_voltage ? 1 : 0);
    EXPECT_EQ(sensor.problem, is_here && !is_voltage ? "reversed" : "");
  }
  const auto error_at_b11 = [](const Model& found) {
    return std::ranges::find(found.branches, "b11", &Branch::to)->impedances.front().r_se;
  };
  ASSERT_EQ(model.branches.size(), 11);
  EXPECT_GT(error_at_b11(model), 1.25 * error_at_b11(clean));
}

}  // namespace
}  // namespace gridid::testing
