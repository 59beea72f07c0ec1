#include <fmt/format.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <numbers>
#include <numeric>
#include <set>

#include "gridid/identify.hpp"
#include "random_grid.hpp"

namespace gridid::testing {
namespace {

using UnorderedEnds = std::set<std::string>;

std::set<UnorderedEnds> ends_of(const Model& model) {
  std::set<UnorderedEnds> ends;
  for (const Branch& branch : model.branches) ends.insert({branch.from, branch.to});
  return ends;
}

std::set<UnorderedEnds> ends_of(const RandomGrid& grid) {
  std::set<UnorderedEnds> ends;
  for (const auto& [pair, branch] : grid.branches()) ends.insert({pair.first, pair.second});
  return ends;
}

/// Block by block, so that a switch's size cannot hide a line's error.
void expect_recovered(const RandomGrid& grid, const Model& model, double tolerance) {
  ASSERT_EQ(ends_of(model), ends_of(grid));
  const Eigen::MatrixXcd found = model.admittance;
  for (const auto& [pair, branch] : grid.branches()) {
    const auto from = grid.nodes_of(pair.first);
    const auto to = grid.nodes_of(pair.second);
    const double allowed = branch.kind == BranchKind::closed_switch ? 1e-3 : tolerance;
    const Eigen::MatrixXcd truth = grid.admittance()(from, to);
    EXPECT_LT((found(from, to) - truth).norm() / truth.norm(), allowed)
        << pair.first << '-' << pair.second;
  }
  EXPECT_LT((found - grid.admittance()).norm() / grid.admittance().norm(), 1e-3);
}

class Seeded : public ::testing::TestWithParam<unsigned> {};
INSTANTIATE_TEST_SUITE_P(Identify, Seeded, ::testing::Range(0U, 12U));

TEST_P(Seeded, RecoversARadialGrid) {
  RandomGrid grid(GetParam(), {.buses = 25});
  const Identification found = identify(grid.record(100).recording());
  expect_recovered(grid, found.model, 1e-5);
  EXPECT_EQ(found.summary.source_bus, "b0");
  EXPECT_EQ(found.summary.loops, 0);
  for (const Branch& branch : found.model.branches) {
    const auto truth = grid.branches().find({branch.from, branch.to});
    ASSERT_NE(truth, grid.branches().end()) << branch.from << " is not nearer the source";
    EXPECT_EQ(branch.kind, truth->second.kind) << branch.to;
    EXPECT_NEAR(branch.ratio, truth->second.ratio, 1e-3) << branch.to;
    EXPECT_NEAR(branch.shift_deg, truth->second.shift_deg, 1e-2) << branch.to;
  }
}

TEST(Identify, TakesTheRoundingOfALongExactRecordingForNoSensorNoise) {
  RandomGrid grid(1, {.buses = 60});
  expect_recovered(grid, identify(grid.record(600).recording()).model, 1e-5);
}

TEST_P(Seeded, RecoversAMeshedGrid) {
  RandomGrid grid(GetParam(), {.buses = 25, .loops = 3});
  const Identification found = identify(grid.record(100).recording());
  expect_recovered(grid, found.model, 1e-4);
  EXPECT_EQ(found.summary.loops, grid.branches().size() - 24);
}

TEST_P(Seeded, IgnoresColumnOrderAndBusNames) {
  RandomGrid grid(GetParam(), {.buses = 15, .loops = 1});
  const Samples plain = grid.record(80);
  std::vector<Eigen::Index> order(plain.nodes.size());
  std::iota(order.begin(), order.end(), 0);
  std::shuffle(order.begin(), order.end(), std::mt19937(GetParam()));
  const auto alias = [](const std::string& bus) {
    return std::to_string(std::hash<std::string>{}(bus));
  };
  Samples mixed{{}, plain.voltages(Eigen::all, order), plain.currents(Eigen::all, order)};
  for (const Eigen::Index k : order) {
    mixed.nodes.push_back({alias(plain.nodes[k].bus), plain.nodes[k].phase});
  }

  const Model first = identify(plain.recording()).model;
  const Model second = identify(mixed.recording()).model;
  std::set<UnorderedEnds> renamed;
  for (const Branch& branch : first.branches)
    renamed.insert({alias(branch.from), alias(branch.to)});
  EXPECT_EQ(ends_of(second), renamed);
  const Eigen::MatrixXcd expected = Eigen::MatrixXcd(first.admittance)(order, order);
  EXPECT_LT((Eigen::MatrixXcd(second.admittance) - expected).norm() / expected.norm(), 1e-5);
}

// Loops next to a regulator, through an unloaded bus, and joined by only some phases.
TEST(Identify, RecoversAwkwardLoops) {
  for (const unsigned seed : {44U, 97U, 106U}) {
    RandomGrid grid(seed, {.buses = 25, .loops = 3});
    const Recording recording = grid.record(100).recording();
    expect_recovered(grid, identify(recording, {.hidden_buses = false}).model, 1e-4);
  }
}

TEST(Identify, TakesNoLoopForAJunctionThatFitsWorse) {
  RandomGrid grid(106, {.buses = 25, .loops = 3});
  expect_recovered(grid, identify(grid.record(100).recording()).model, 1e-4);
}

TEST(Identify, GivesTheSameBitsOnAnyNumberOfThreads) {
  RandomGrid grid(1, {.buses = 20, .loops = 2});
  const Recording recording = grid.record(5000).recording();
  const Model alone = identify(recording, {.threads = 1}).model;
  const Model shared = identify(recording, {.threads = 3}).model;
  EXPECT_EQ(alone.branches, shared.branches);
  EXPECT_EQ(Eigen::MatrixXcd(alone.admittance), Eigen::MatrixXcd(shared.admittance));
}

TEST(Identify, NeedsFewerSamplesThanNodes) {
  RandomGrid grid(2, {.buses = 60});
  const Samples samples = grid.record(30);
  ASSERT_GT(samples.nodes.size(), 60);
  expect_recovered(grid, identify(samples.recording()).model, 1e-5);
}

TEST(Identify, StandsAFileWithEightDigits) {
  const auto cut = [](double x) { return std::stod(fmt::format("{:.8g}", x)); };
  const auto cut_polar = [&](std::complex<double> x) {
    constexpr double kDegree = std::numbers::pi / 180;
    return std::polar(cut(std::abs(x)), cut(std::arg(x) / kDegree) * kDegree);
  };
  for (unsigned seed = 0; seed < 4; ++seed) {
    RandomGrid grid(seed, {.buses = 20, .devices = false});
    Samples samples = grid.record(300);
    samples.voltages = samples.voltages.unaryExpr(cut_polar);
    samples.currents = samples.currents.unaryExpr(cut_polar);
    expect_recovered(grid, identify(samples.recording()).model, 1e-2);
  }
}

TEST(Identify, StandardErrorsCoverTheTruthUnderNoise) {
  int covered = 0;
  int count = 0;
  for (unsigned seed = 0; seed < 4; ++seed) {
    RandomGrid grid(seed, {.buses = 15, .devices = false});
    const Identification found = identify(grid.record(2000, 1e-6).recording());
    ASSERT_EQ(ends_of(found.model), ends_of(grid));
    EXPECT_NEAR(found.summary.noise, 1.4e-6, 0.2e-6);
    for (const Branch& branch : found.model.branches) {
      const Eigen::MatrixXcd& truth = grid.branches().at({branch.from, branch.to}).impedance;
      const auto row = [&](int phase) {
        return std::ranges::find(branch.phases, phase) - branch.phases.begin();
      };
      for (const Impedance& entry : branch.impedances) {
        const auto error = entry.ohms - truth(row(entry.phase_i), row(entry.phase_j));
        covered += std::abs(error.real()) < 1.96 * entry.r_se ? 1 : 0;
        covered += std::abs(error.imag()) < 1.96 * entry.x_se ? 1 : 0;
        count += 2;
      }
    }
  }
  EXPECT_GT(covered, 0.85 * count);
  EXPECT_LT(covered, 0.995 * count);
}

}  // namespace
}  // namespace gridid::testing
