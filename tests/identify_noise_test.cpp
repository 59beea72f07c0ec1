#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <random>
#include <vector>

#include "gridid/compare.hpp"
#include "gridid/error.hpp"
#include "gridid/identify.hpp"
#include "honest_errors.hpp"
#include "random_grid.hpp"

namespace gridid::testing {
namespace {

constexpr double kPmu = 1e-4;

void expect_true_topology(const RandomGrid& grid, const Model& model) {
  const Comparison comparison =
      compare(model, {model.nodes, grid.admittance().sparseView(), {}, ""});
  EXPECT_TRUE(comparison.missed.empty() && comparison.invented.empty()) << comparison.text();
}

/// Every branch counts: one that does not exist must not be given as sure.
void add_scores(const RandomGrid& grid, const Model& model, Scores& scores) {
  for (const Branch& branch : model.branches) {
    auto truth = grid.branches().find({branch.from, branch.to});
    if (truth == grid.branches().end()) truth = grid.branches().find({branch.to, branch.from});
    if (truth == grid.branches().end()) {
      EXPECT_LT(branch.confidence.value_or(1), 0.9) << branch.from << '-' << branch.to;
    } else if (truth->second.kind == BranchKind::line) {
      scores.add(branch, truth->second.impedance);
    }
  }
}

/// Gives each channel a ratio and angle error of up to 0.5%, and returns the voltages'.
Eigen::VectorXcd add_gains(Samples& samples, unsigned seed) {
  std::mt19937 random(seed);
  std::uniform_real_distribution<double> error(-5e-3, 5e-3);
  Eigen::VectorXcd gains(samples.voltages.cols());
  for (Eigen::MatrixXcd* channels : {&samples.currents, &samples.voltages}) {
    for (auto& gain : gains) gain = {1 + error(random), error(random)};
    *channels *= gains.asDiagonal();
  }
  return gains;
}

TEST(IdentifyUnderNoise, FindsRadialGridsWithHonestErrors) {
  Scores scores;
  for (unsigned seed = 0; seed < 8; ++seed) {
    RandomGrid grid(seed, kLoadedLines);
    const Identification found = identify(grid.record(2000, kPmu).recording());
    expect_true_topology(grid, found.model);
    add_scores(grid, found.model, scores);
    EXPECT_TRUE(std::ranges::all_of(found.model.sensors, [](auto& s) { return s.gain == 1.0; }));
  }
  scores.expect_honest();
}

TEST(IdentifyUnderNoise, StaysHonestAmongDevicesAndUnloadedBuses) {
  Scores scores;
  for (unsigned seed = 0; seed < 8; ++seed) {
    RandomGrid grid(seed, {.buses = 15});
    add_scores(grid, identify(grid.record(2000, kPmu / 10).recording()).model, scores);
  }
  scores.expect_honest();
}

TEST(IdentifyUnderNoise, FindsLoops) {
  Scores scores;
  for (unsigned seed = 0; seed < 6; ++seed) {
    RandomGrid grid(seed, {.buses = 12, .loops = 2, .devices = false, .unloaded = 0});
    const Identification found =
        identify(grid.record(2000, kPmu / 10).recording(), {.hidden_buses = false});
    expect_true_topology(grid, found.model);
    add_scores(grid, found.model, scores);
  }
  scores.expect_honest();
}

TEST(IdentifyUnderNoise, EstimatesInstrumentTransformerErrors) {
  Scores scores;
  for (unsigned seed = 0; seed < 8; ++seed) {
    RandomGrid grid(seed, kLoadedLines);
    Samples samples = grid.record(2000, kPmu);
    const Eigen::VectorXcd gains = add_gains(samples, seed);
    const Model model = identify(samples.recording()).model;
    expect_true_topology(grid, model);
    add_scores(grid, model, scores);
    // A gain that all sensors of a phase share cannot be seen.
    std::vector<std::complex<double>> missed;
    for (const Sensor& sensor : model.sensors) {
      if (sensor.quantity != Quantity::voltage || sensor.node.phase != 1) continue;
      missed.push_back(sensor.gain /
                       gains(std::ranges::find(model.nodes, sensor.node) - model.nodes.begin()));
    }
    ASSERT_GT(missed.size(), 2);
    for (const auto& ratio : missed) EXPECT_LT(std::abs(ratio - missed.front()), 1e-3);
  }
  scores.expect_honest();
}

TEST(IdentifyUnderNoise, ReportsEachChannelsNoise) {
  RandomGrid grid(1, kLoadedLines);
  const Samples exact = grid.record(2000);
  Samples samples = exact;
  std::mt19937 random(1);
  std::normal_distribution<double> normal;
  for (Eigen::Index k = 0; k < samples.voltages.cols(); ++k) {
    const double deviation = kPmu * std::abs(exact.voltages(0, k)) * (k % 4 == 0 ? 5 : 1);
    for (auto& value : samples.voltages.col(k)) {
      value += deviation * std::complex<double>{normal(random), normal(random)};
    }
  }
  const Model model = identify(samples.recording()).model;
  expect_true_topology(grid, model);
  ASSERT_GT(model.sensors.size(), model.nodes.size());
  for (const Sensor& sensor : model.sensors) {
    if (sensor.quantity != Quantity::voltage) continue;
    const auto k = std::ranges::find(model.nodes, sensor.node) - model.nodes.begin();
    const double noise = (samples.voltages - exact.voltages).col(k).norm() / std::sqrt(2000.0);
    EXPECT_NEAR(sensor.noise / noise, 1, 0.1) << sensor.node.name();
  }
}

TEST(IdentifyUnderNoise, DoubtsTheBranchesThatItGetsWrong) {
  int wrong = 0;
  int sure = 0;
  int sure_and_wrong = 0;
  for (unsigned seed = 0; seed < 12; ++seed) {
    RandomGrid grid(seed, kLoadedLines);
    for (const Branch& branch : identify(grid.record(400, 4 * kPmu).recording()).model.branches) {
      const bool is_wrong = !grid.branches().contains({branch.from, branch.to});
      const bool is_sure = branch.confidence.value_or(0) > 0.9;
      wrong += int(is_wrong);
      sure += int(is_sure);
      sure_and_wrong += int(is_sure && is_wrong);
      EXPECT_TRUE(branch.runner_up || branch.confidence.value_or(1) > 0.5);
    }
  }
  EXPECT_GT(wrong, 5);
  EXPECT_GT(sure, 5);
  EXPECT_LE(sure_and_wrong, 1 + sure / 10);
}

TEST(IdentifyUnderNoise, ClaimsNoBoundOnADeadEnd) {
  RandomGrid grid(3, kLoadedLines);
  grid.add_dead_end(4);
  const Model model = identify(grid.record(1000, kPmu / 10).recording()).model;
  const auto stub = std::ranges::find(model.branches, "b12", &Branch::to);
  ASSERT_NE(stub, model.branches.end());
  EXPECT_EQ(stub->from, "b4");
  EXPECT_EQ(stub->status, Status::unobservable);
}

TEST(IdentifyUnderNoise, NeedsNoMoreSamplesThanChannels) {
  RandomGrid grid(2, {.buses = 25, .devices = false, .unloaded = 0});
  expect_true_topology(grid, identify(grid.record(48, kPmu / 100).recording()).model);
}

TEST(IdentifyUnderNoise, GivesTheSameBitsOnAnyNumberOfThreads) {
  const Recording recording = RandomGrid(4, {.buses = 30}).record(600, kPmu / 10).recording();
  EXPECT_EQ(identify(recording, {.threads = 1}).model.branches,
            identify(recording, {.threads = 3}).model.branches);
}

TEST(IdentifyUnderNoise, RefusesCurrentsOfTheWrongSign) {
  Samples samples = RandomGrid(3, kLoadedLines).record(1000, kPmu);
  samples.currents *= -1;
  EXPECT_THROW((void)identify(samples.recording()), BadFitError);
}

TEST(IdentifyUnderNoise, NeverPassesOverAnUnmeasuredLoad) {
  RandomGrid grid(3, kLoadedLines);
  const Samples whole = grid.record(1000, kPmu);
  for (int bus = 1; bus < kLoadedLines.buses; ++bus) {
    Samples samples = whole;
    const std::string name = "b" + std::to_string(bus);
    samples.currents(Eigen::all, grid.nodes_of(name)).setZero();
    const Identification found = identify(samples.recording());
    EXPECT_EQ(found.summary.unmeasured_current_at, name);
    for (const Branch& branch : found.model.branches) {
      EXPECT_TRUE(grid.branches().contains({branch.from, branch.to}) || branch.confidence < 0.9)
          << name << ": " << branch.from << '-' << branch.to;
    }
  }
}

}  // namespace
}  // namespace gridid::testing
