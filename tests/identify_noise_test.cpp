#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <random>
#include <vector>

#include "gridid/compare.hpp"
#include "gridid/error.hpp"
#include "gridid/identify.hpp"
#include "random_grid.hpp"

namespace gridid::testing {
namespace {

constexpr double kPmu = 1e-4;

void expect_true_topology(const RandomGrid& grid, const Model& model) {
  const Comparison comparison =
      compare(model, {model.nodes, grid.admittance().sparseView(), {}, ""});
  EXPECT_TRUE(comparison.missed.empty() && comparison.invented.empty()) << comparison.text();
}

/// Each error of an estimated R or X of a line, in its standard errors.
void add_scores(const RandomGrid& grid, const Model& model, std::vector<double>& scores) {
  for (const Branch& branch : model.branches) {
    const auto truth = grid.branches().find({branch.from, branch.to});
    if (truth == grid.branches().end() || truth->second.kind != BranchKind::line) continue;
    const auto place = [&](int phase) {
      return std::ranges::find(branch.phases, phase) - branch.phases.begin();
    };
    for (const Impedance& entry : branch.impedances) {
      if (entry.status != Status::estimated) continue;
      const std::complex<double> error =
          entry.ohms - truth->second.impedance(place(entry.phase_i), place(entry.phase_j));
      scores.push_back(std::abs(error.real()) / entry.r_se);
      scores.push_back(std::abs(error.imag()) / entry.x_se);
    }
  }
}

void expect_honest(const std::vector<double>& scores) {
  ASSERT_GT(scores.size(), 200);
  const auto share_below = [&](double limit) {
    return static_cast<double>(std::ranges::count_if(scores, [&](double z) { return z < limit; })) /
           static_cast<double>(scores.size());
  };
  EXPECT_NEAR(share_below(1.96), 0.95, 0.04);
  EXPECT_NEAR(share_below(0.674), 0.5, 0.12);
  EXPECT_GT(share_below(5), 0.995);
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
  std::vector<double> scores;
  for (unsigned seed = 0; seed < 8; ++seed) {
    RandomGrid grid(seed, kLoadedLines);
    const Identification found = identify(grid.record(2000, kPmu).recording());
    expect_true_topology(grid, found.model);
    add_scores(grid, found.model, scores);
    EXPECT_TRUE(std::ranges::all_of(found.model.sensors, [](auto& s) { return s.gain == 1.0; }));
  }
  expect_honest(scores);
}

TEST(IdentifyUnderNoise, StaysHonestAmongDevicesAndUnloadedBuses) {
  std::vector<double> scores;
  for (unsigned seed = 0; seed < 8; ++seed) {
    RandomGrid grid(seed, {.buses = 15});
    add_scores(grid, identify(grid.record(2000, kPmu / 10).recording()).model, scores);
  }
  expect_honest(scores);
}

TEST(IdentifyUnderNoise, FindsLoops) {
  std::vector<double> scores;
  for (unsigned seed = 0; seed < 6; ++seed) {
    RandomGrid grid(seed, {.buses = 12, .loops = 2, .devices = false, .unloaded = 0});
    const Identification found =
        identify(grid.record(2000, kPmu / 10).recording(), {.hidden_buses = false});
    expect_true_topology(grid, found.model);
    add_scores(grid, found.model, scores);
  }
  expect_honest(scores);
}

TEST(IdentifyUnderNoise, EstimatesInstrumentTransformerErrors) {
  std::vector<double> scores;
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
  expect_honest(scores);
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
    samples.currents(Eigen::all, grid.nodes_of("b" + std::to_string(bus))).setZero();
    std::string said;
    try {
      said = identify(samples.recording()).summary.brief();
    } catch (const UnidentifiableError& error) {
      said = error.what();
    }
    EXPECT_TRUE(said.find("measure") != std::string::npos ||
                said.find("no current is recorded") != std::string::npos)
        << said;
  }
}

}  // namespace
}  // namespace gridid::testing
