// What only a large grid makes use of.

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <map>

#include "gridid/identify.hpp"
#include "honest_errors.hpp"
#include "jobs/identify.hpp"
#include "linalg/subspace.hpp"
#include "recording/averaged.hpp"
#include "recording/leading_rows.hpp"
#include "recording/memory_source.hpp"
#include "topology/sensor_noise.hpp"
#include "tracking.hpp"

namespace gridid::testing {
namespace {

using ::testing::ElementsAre;
using Complex = std::complex<double>;

/// Of over 600 nodes: a source with many short feeders, so that its drop stays small.
struct LargeGrid {
  explicit LargeGrid(Eigen::Index count, double noise, int changed = -1, int feeders = 24) {
    const Eigen::MatrixXcd supply = RandomGrid(99, kLinesOnly).record(count).voltages.leftCols(3);
    samples = {{{"b0", 1}, {"b0", 2}, {"b0", 3}}, supply, 0 * supply};
    for (int k = 0; k < feeders; ++k) add_feeder(k, k == changed);
    std::mt19937 random(5);
    std::normal_distribution<double> normal(0, 1);
    for (Eigen::MatrixXcd* channels : {&samples.voltages, &samples.currents}) {
      for (Complex& value : channels->reshaped())
        value *= 1.0 + noise * Complex(normal(random), normal(random));
    }
  }

  void add_feeder(int number, bool is_changed) {
    RandomGrid grid(number, {.buses = 14, .devices = false, .unloaded = 0.2});
    if (is_changed) grid.scale_impedance({"b0", "b1"}, 1.5);
    const auto name = [&](const std::string& bus) {
      return bus == "b0" ? bus : bus + '_' + std::to_string(number);
    };
    for (const auto& [ends, branch] : grid.branches())
      impedances[{name(ends.first), name(ends.second)}] = branch.impedance;
    const Samples own = grid.record(samples.voltages.rows());
    const Eigen::Index added = own.voltages.cols() - 3;
    const Eigen::MatrixXcd& y = grid.admittance();
    const Eigen::MatrixXcd currents = own.currents.rightCols(added);
    const Eigen::MatrixXcd voltages =
        (currents - samples.voltages.leftCols(3) * y.topRightCorner(3, added)) *
        y.bottomRightCorner(added, added).inverse();
    samples.currents.leftCols(3) += samples.voltages.leftCols(3) * y.topLeftCorner(3, 3) +
                                    voltages * y.bottomLeftCorner(added, 3);
    samples.voltages = linalg::side_by_side({samples.voltages, voltages});
    samples.currents = linalg::side_by_side({samples.currents, currents});
    for (Eigen::Index k = 3; k < 3 + added; ++k)
      samples.nodes.push_back({name(own.nodes[k].bus), own.nodes[k].phase});
  }

  Samples samples;
  std::map<Ends, Eigen::MatrixXcd> impedances;
};

TEST(Scale, IdentifiesAndUpdatesFromFewerSamplesThanNodes) {
  const LargeGrid grid(150, 1e-6);
  ASSERT_GT(grid.samples.nodes.size(), 600);
  const Identification found = identify(grid.samples.recording());
  ASSERT_EQ(found.model.branches.size(), grid.impedances.size());
  double covered = 0;
  for (const Branch& branch : found.model.branches) {
    ASSERT_TRUE(grid.impedances.contains({branch.from, branch.to})) << branch.to;
    const Impedance& z = branch.impedances.front();
    const double truth = grid.impedances.at({branch.from, branch.to})(0, 0).imag();
    EXPECT_NEAR(z.ohms.imag(), truth, 0.05 * truth) << branch.to;
    covered += std::abs(z.ohms.imag() - truth) < 1.96 * z.x_se ? 1 : 0;
  }
  EXPECT_GT(covered / static_cast<double>(grid.impedances.size()), 0.88);

  const Model exact = identify(LargeGrid(60, 0).samples.recording()).model;
  EXPECT_THAT(update(LargeGrid(100, 1e-6, 7).samples.recording(), exact).changes,
              ElementsAre(at({"b0", "b1_7"}, ChangeAction::changed, ChangeKind::line)));
}

TEST(Scale, IdentifiesFromOverAThousandCurrents) {
  const LargeGrid grid(400, 1e-6, -1, 44);
  ASSERT_GT((grid.samples.currents.row(0).array() != 0.0).count(), topology::kMostLoads + 3);
  const Model model = identify(grid.samples.recording()).model;
  ASSERT_EQ(model.branches.size(), grid.impedances.size());
  Scores scores;
  for (const Branch& branch : model.branches) {
    ASSERT_TRUE(grid.impedances.contains({branch.from, branch.to})) << branch.to;
    scores.add(branch, grid.impedances.at({branch.from, branch.to}));
  }
  scores.expect_honest();
}

TEST(Scale, ARegionWhoseFitDoesNotSettleIsReported) {
  const screen::Digest digest =
      jobs::digest_of(RandomGrid(1, {.buses = 40}).record(200).recording(), {});
  for (const bool settles : {true, false}) {
    const Identification found =
        jobs::identify(digest, {}, [&](std::vector<topology::Region>& regions) {
          for (topology::Region& region : regions) region.fit();
          regions.front().verdict.is_settled &= settles;
        });
    EXPECT_EQ(found.summary.brief().find("before it had settled") == std::string::npos, settles);
  }
}

TEST(Scale, LeadingRowsKeepTheLoadsAndShedTheNoise) {
  const Eigen::MatrixXcd currents =
      Eigen::MatrixXcd::Random(200, 5) * Eigen::MatrixXcd::Random(5, 30);
  const Eigen::MatrixXcd noise = Eigen::MatrixXcd::Random(200, 30);
  const recording::CompressedRecording few =
      recording::leading_rows({{}, noise, currents, 200}, 10);
  EXPECT_EQ(few.voltages.rows(), 10);
  EXPECT_NEAR(few.currents.norm() / currents.norm(), 1, 1e-9);
  EXPECT_NEAR(few.voltages.squaredNorm() / noise.squaredNorm(), 10.0 / 200, 0.02);
}

TEST(Scale, MeansSurviveATurningAngleAndSkipGaps) {
  Eigen::MatrixXcd voltages(1100, 2);
  for (Eigen::Index t = 0; t < voltages.rows(); ++t) {
    voltages.row(t) = std::polar(1.0, 0.7 * static_cast<double>(t)) * Eigen::RowVector2cd(100, 99);
  }
  voltages(3, 1) = std::nan("");
  const Recording recording({{"a", 1}, {"b", 1}}, voltages, 0.01 * voltages);
  const recording::SampleBlock means =
      recording::read_whole(*recording::averaged(recording.source(), 9));
  ASSERT_EQ(means.values.rows(), 123);
  EXPECT_LT((means.values.col(0).array().abs() - 100).abs().maxCoeff(), 1e-9);
  EXPECT_LT((means.values.col(1) - 0.99 * means.values.col(0)).norm(), 1e-9);
  EXPECT_EQ(recording::run_length(10000, 30000), 10);
  EXPECT_EQ(recording::run_length(500, 30000), 1);
}

TEST(Scale, ASplitPhaseServiceHangsFromOnePhase) {
  Samples samples = RandomGrid(0, {.buses = 2, .devices = false}).record(80);
  const Eigen::MatrixXcd supply = samples.voltages.leftCols(3);
  const Eigen::MatrixXcd legs = 30 * samples.currents.rightCols(2);
  Eigen::Matrix<Complex, 3, 2> ratio = Eigen::Matrix<Complex, 3, 2>::Zero();
  ratio.row(1) << 1.0 / 60, -1.0 / 60;
  const Eigen::Matrix2cd ohms =
      Complex(0.01, 0.02) * (Eigen::Matrix2cd() << 1, -0.6, -0.6, 1).finished();
  samples.nodes.pop_back();
  samples.voltages = linalg::side_by_side({supply, supply * ratio + legs * ohms});
  samples.currents = linalg::side_by_side({-legs * ratio.transpose(), legs});
  const Model model = identify(samples.recording(), {.source_bus = "b0"}).model;
  EXPECT_EQ(model.branches.at(0).kind, BranchKind::transformer);
  EXPECT_NEAR(model.branches.at(0).ratio, 1.0 / 60, 1e-9);
  EXPECT_EQ(model.admittance.coeff(3, 0), 0.0);
}

}  // namespace
}  // namespace gridid::testing
