#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <set>

#include "gridid/compare.hpp"
#include "gridid/error.hpp"
#include "gridid/identify.hpp"
#include "linalg/frontal_qr.hpp"
#include "paper/paper_fit.hpp"
#include "random_grid.hpp"

namespace gridid {
namespace {

using ::testing::Contains;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;
using testing::RandomGrid;
using testing::Samples;

/// Voltages that vary in every direction, which no feeder's do, and the currents that Y gives.
Samples excite(const RandomGrid& grid, Eigen::Index samples, double current_noise = 0) {
  std::srand(1);
  const Matrix voltages = Matrix::Random(samples, grid.admittance().rows());
  return {grid.model().nodes, voltages,
          voltages * grid.admittance() + current_noise * Matrix::Random(samples, voltages.cols())};
}

double relative_error(const Matrix& found, const Matrix& truth) {
  return (found - truth).norm() / truth.norm();
}

TEST(FrontalQr, SolvesTheNormalEquationsOfAnySupport) {
  constexpr Eigen::Index kSize = 9;
  std::srand(2);
  const Matrix a = Matrix::Random(5, kSize);
  std::vector<linalg::Place> support;
  for (Eigen::Index j = 0; j < kSize - 1; ++j) {  // the last column stays empty
    for (Eigen::Index i = j; i < kSize - 1; ++i) {
      if ((i * i + 3 * j) % 5 < 3) support.push_back({i, j});
    }
  }
  const linalg::FrontalQr qr(support, kSize);
  const Eigen::Index count = std::ssize(support);
  Matrix normal = 0.25 * Matrix::Identity(count, count);
  std::vector<Matrix> factors;
  for (Eigen::Index j = 0; j < kSize; ++j) {
    std::vector<Eigen::Index> rows;
    for (const int k : qr.unknowns_of(j)) rows.push_back(support[k].row + support[k].column - j);
    factors.emplace_back(a(Eigen::all, rows));
    normal(qr.unknowns_of(j), qr.unknowns_of(j)) += factors.back().adjoint() * factors.back();
  }
  const Eigen::VectorXcd rhs = Eigen::VectorXcd::Random(count);
  const std::vector<Eigen::Matrix2d> roots(count, 0.5 * Eigen::Matrix2d::Identity());
  EXPECT_LT(relative_error(normal * qr.solve(factors, roots, rhs), rhs), 1e-12);
}

TEST(PaperMethods, EachRecoversAWellPosedGrid) {
  const RandomGrid grid(3, {.buses = 6});
  const Recording recording = excite(grid, 120).recording();
  for (const Method method :
       {Method::ols, Method::lasso, Method::adaptive_lasso, Method::low_rank}) {
    const Identification found = identify(recording, {.method = method, .source_bus = "b0"});
    EXPECT_LT(relative_error(found.model.admittance, grid.admittance()), 1e-5);
    EXPECT_THAT(found.summary.regression->untrusted, IsEmpty());
    EXPECT_THAT(found.summary.notices, Not(Contains(HasSubstr("stopped short"))));
  }
}

TEST(PaperMethods, TheLassoNeedsFewerSamplesThanNodes) {
  const RandomGrid grid(4, {.buses = 25});
  const Samples samples = excite(grid, grid.admittance().rows() * 2 / 3);
  const std::vector<recording::Fold> folds{{samples.voltages, samples.currents}};
  const paper::AdmittanceFit lasso =
      paper::fit_admittance(folds, {.penalty = paper::FitPenalty::lasso, .lambda = 1e-6});
  EXPECT_LT(relative_error(lasso.admittance, grid.admittance()), 1e-4);
  EXPECT_GT(relative_error(paper::fit_admittance(folds, {}).admittance, grid.admittance()), 0.1);
}

TEST(PaperMethods, TheLassoFindsALargeSparseChangeFromThreeSamples) {
  std::srand(5);
  const Matrix voltages = Matrix::Random(3, 40).array().arg().unaryExpr(
      [](double angle) { return std::polar(2400.0, angle); });
  Matrix change = Matrix::Zero(40, 40);
  linalg::set_entries(change, {{{7, 7}, 1e6}, {{20, 20}, 1e6}, {{20, 7}, -1e6}});
  const paper::AdmittanceFit fit = paper::fit_admittance(
      {{voltages, voltages * change}}, {.penalty = paper::FitPenalty::lasso, .lambda = 1e3});
  EXPECT_LT(relative_error(fit.admittance, change), 1e-6);
  EXPECT_EQ((fit.admittance.array().abs() > 1).count(), 4);
}

TEST(PaperMethods, TheLassoDoesNotDivergeOnTheNearlyEqualVoltagesOfASwitch) {
  constexpr Eigen::Index kSamples = 4;
  constexpr double kSwitch = 1e7;
  // Of three buses, the first two part and the last two are joined.
  Matrix change = Matrix::Zero(9, 9);
  for (Eigen::Index k = 0; k < 3; ++k) {
    linalg::set_entries(change, {{{k, k}, -kSwitch},
                                 {{k + 3, k}, kSwitch},
                                 {{k + 6, k + 3}, -kSwitch},
                                 {{k + 6, k + 6}, kSwitch}});
  }
  for (unsigned seed = 1; seed <= 12; ++seed) {
    std::srand(seed);
    const Matrix supply =
        (10 * Matrix::Random(kSamples, 3)).rowwise() + 2400 * Eigen::RowVector3cd::Random();
    const Matrix beyond = supply + Matrix::Random(kSamples, 3);
    Matrix voltages(kSamples, 9);
    voltages << supply, beyond, beyond + 1e-6 * Matrix::Random(kSamples, 3);
    const Matrix currents = voltages * change;
    const paper::AdmittanceFit fit = paper::fit_admittance(
        {{voltages, currents}},
        {.penalty = paper::FitPenalty::adaptive_lasso, .lambda = 1e-5, .gamma = 0.5});
    EXPECT_LT(relative_error(voltages * fit.admittance, currents), 1e-5) << seed;
    EXPECT_LT(fit.admittance.norm(), 2 * change.norm()) << seed;
  }
}

TEST(PaperMethods, CrossValidationBeatsLeastSquaresOnNoisyCurrents) {
  const RandomGrid grid(6, {.buses = 10});
  const Recording recording = excite(grid, 60, 0.05).recording();
  const auto error = [&](Method method) {
    return relative_error(identify(recording, {.method = method}).model.admittance,
                          grid.admittance());
  };
  EXPECT_LT(error(Method::lasso), error(Method::ols));
  EXPECT_LT(error(Method::adaptive_lasso), 0.7 * error(Method::ols));
}

TEST(PaperMethods, ThreadsDoNotChangeTheResult) {
  const Recording recording = excite(RandomGrid(7, {.buses = 4}), 50, 0.01).recording();
  EXPECT_EQ(identify(recording, {.method = Method::adaptive_lasso, .threads = 1})
                .model.admittance.toDense(),
            identify(recording, {.method = Method::adaptive_lasso, .threads = 3})
                .model.admittance.toDense());
}

TEST(PaperMethods, EveryEntryOutsideTheUntrustedBlockIsRight) {
  RandomGrid grid(8, {.buses = 8});
  grid.add_dead_end(3);
  const Recording recording = grid.record(200).recording();
  for (const Method method : {Method::ols, Method::low_rank}) {
    const Identification found = identify(recording, {.method = method});
    const std::vector<Node>& untrusted = found.summary.regression->untrusted;
    ASSERT_THAT(untrusted, Not(IsEmpty()));
    ASSERT_LT(untrusted.size(), found.model.nodes.size());
    const Matrix error = Matrix(found.model.admittance) - grid.admittance();
    for (Eigen::Index node = 0; node < error.rows(); ++node) {
      if (std::ranges::count(untrusted, found.model.nodes[node]) > 0) continue;
      EXPECT_LT(error.row(node).norm(), 1e-3 * grid.admittance().row(node).norm());
    }
  }
}

TEST(PaperMethods, BranchesFollowYAndClaimNoStandardErrors) {
  RandomGrid grid(9, {.buses = 5});
  grid.add_dead_end(2);
  const Model model = identify(grid.record(100).recording(), {.method = Method::ols}).model;
  EXPECT_EQ(compare(model, model).branches.size(), model.branches.size());
  std::set<Status> statuses;
  for (const Branch& branch : model.branches) {
    statuses.insert(branch.status);
    for (const Impedance& entry : branch.impedances) EXPECT_FALSE(std::isfinite(entry.r_se));
  }
  EXPECT_EQ(statuses, (std::set{Status::estimated, Status::unobservable}));
}

TEST(PaperMethods, SaysSoWhenItStopsShort) {
  const Samples samples = excite(RandomGrid(10, {.buses = 3}), 20, 0.1);
  const paper::AdmittanceFit fit = paper::fit_admittance(
      {{samples.voltages, samples.currents}},
      {.penalty = paper::FitPenalty::adaptive_lasso, .lambda = 1, .gamma = 1, .tolerance = -1});
  EXPECT_THAT(fit.notices, Contains(HasSubstr("stopped short")));
}

TEST(PaperMethods, CrossValidationNeedsTwoSamples) {
  const Recording recording = excite(RandomGrid(11, {.buses = 3}), 1).recording();
  EXPECT_THROW((void)identify(recording, {.method = Method::lasso}), TooFewSamplesError);
  EXPECT_NO_THROW((void)identify(recording, {.method = Method::lasso, .lambda = 1}));
}

}  // namespace
}  // namespace gridid
