// The fit, told the topology, on every kind of measurement.

#include "estimate/fit.hpp"

#include <gtest/gtest.h>

#include <functional>
#include <tuple>

#include "estimate/branch_rows.hpp"
#include "estimate/part.hpp"
#include "honest_errors.hpp"
#include "told_grid.hpp"

namespace gridid::testing {
namespace {

using estimate::Batch;
using estimate::Problem;

estimate::Device plain_sensor() { return {{}, 1e-4, 1e-4}; }

Branch row_of(const Problem& problem, std::size_t element) {
  const Eigen::Vector3cd balanced(1, std::polar(1.0, usual_angle(1)),
                                  std::polar(1.0, usual_angle(2)));
  const network::Element& own = problem.network.elements[element];
  return estimate::branch_row(problem.network, own, own.from, balanced);
}

/// Each impedance must come out within the share `tolerance`.
Scores fit_lines(double tolerance, const std::function<Problem(ToldGrid&)>& pose) {
  Scores scores;
  for (unsigned seed = 0; seed < 6; ++seed) {
    ToldGrid grid(seed);
    Problem problem = pose(grid);
    estimate::compress(problem);
    EXPECT_TRUE(estimate::fit(problem).is_settled) << seed;
    for (std::size_t k = 0; k < grid.truth.elements.size(); ++k) {
      const Matrix& truth = grid.truth.elements[k].series;
      EXPECT_LT((problem.network.elements[k].series - truth).norm(), tolerance * truth.norm())
          << seed;
      scores.add(row_of(problem, k), truth);
    }
  }
  return scores;
}

TEST(ToldTheTopology, FromPhasors) {
  fit_lines(0.04, [](ToldGrid& grid) {
    return grid.pose({grid.read(grid.record(500), plain_sensor())});
  }).expect_honest();
}

TEST(ToldTheTopology, FromPhasorsWithNoisyAnglesAndClocks) {
  fit_lines(0.08, [](ToldGrid& grid) {
    return grid.pose({grid.read(grid.record(500), {{}, 1e-4, 4e-4, 2e-3})});
  }).expect_honest();
}

TEST(ToldTheTopology, FromMagnitudesWithPAndQ) {
  fit_lines(0.08, [](ToldGrid& grid) {
    const estimate::Window read = grid.read(grid.record(400), plain_sensor()).window;
    Mask unclocked = Mask::Ones(ToldGrid::kNodes);
    unclocked.head(3) = false;
    Problem problem = grid.pose({estimate::batch_of_meters(
        read.voltages.cwiseAbs(), read.voltages.cwiseProduct(read.currents.conjugate()),
        Eigen::VectorXd::NullaryExpr(ToldGrid::kNodes,
                                     [](Index node) { return usual_angle(node); }),
        unclocked, grid.devices({{}, 1e-4, 1.4e-4}))});
    problem.unclocked = unclocked;
    return problem;
  }).expect_honest();
}

TEST(ToldTheTopology, FromBranchCurrentsAlone) {
  fit_lines(0.06, [](ToldGrid& grid) {
    for (std::size_t k = 0; k < grid.truth.elements.size(); ++k) {
      for (Index phase = 0; phase < 3; ++phase) grid.flow_sensors.push_back({k, phase});
    }
    estimate::Window window = grid.record(500);
    window.currents.topRows(ToldGrid::kNodes).setZero();
    Problem problem = grid.pose({grid.read(window, plain_sensor())});
    problem.unmetered.setOnes();
    return problem;
  }).expect_honest();
}

/// With only a rough guess of the loads at these buses.
Problem without_sensors_at(ToldGrid& grid, const std::vector<Index>& buses) {
  Batch batch = grid.read(grid.record(1000), plain_sensor());
  batch.loads.setZero(ToldGrid::kNodes);
  for (const Index bus : buses) {
    for (Index node = 3 * bus; node < 3 * bus + 3; ++node) {
      const Complex mean = batch.window.currents.row(node).mean();
      batch.window.currents.row(node).setConstant(1.3 * mean);
      batch.loads(node) = 10 * std::abs(mean);
      batch.noise.current(node) = 0;
    }
  }
  Problem problem = grid.pose({batch});
  // The current to such a load is a drop over an impedance, so that starts from a rough record.
  for (std::size_t k = 0; k < grid.truth.elements.size(); ++k)
    problem.network.elements[k].series =
        std::exp(0.2 * grid.gaussian()) * grid.truth.elements[k].series;
  return problem;
}

TEST(ToldTheTopology, WithAThirdOfTheLoadsUnmeasured) {
  fit_lines(0.15, [](ToldGrid& grid) {
    Index other = 3;
    while (grid.truth.joins(2, other)) ++other;
    return without_sensors_at(grid, {2, other});
  }).expect_honest();
}

TEST(ToldTheTopology, ClaimsNothingOfALastBranchWithUnmeasuredLoadsAtBothEnds) {
  for (unsigned seed = 0; seed < 6; ++seed) {
    ToldGrid grid(seed);
    const network::Element& last = grid.truth.elements.back();
    Problem problem = without_sensors_at(grid, {Index(last.from), Index(last.to)});
    estimate::compress(problem);
    std::ignore = estimate::fit(problem);
    for (const Impedance& z : row_of(problem, grid.truth.elements.size() - 1).impedances)
      EXPECT_NE(z.status, Status::estimated) << seed;
  }
}

TEST(ToldTheTopology, GainsDoNotShrinkTheCurrentsToHideUnmeteredLoads) {
  for (unsigned seed = 0; seed < 3; ++seed) {
    ToldGrid grid(seed);
    // The grid is linear, so a second recording adds loads that only the source's sensor sees.
    estimate::Window window = grid.record(2000);
    const estimate::Window other = grid.record(2000);
    const auto share_of = [](const Matrix& all) -> Matrix {
      return 0.02 * (all.colwise() - all.rowwise().mean());
    };
    const Matrix unmetered = share_of(other.currents);
    window.voltages += share_of(other.voltages);
    window.currents.topRows(3) += unmetered.topRows(3);
    Batch batch = grid.read(window, plain_sensor());
    batch.loads = unmetered.rowwise().norm() / std::sqrt(2000.0);
    batch.loads.head(3).setZero();
    Problem problem = grid.pose({batch});
    problem.gains.voltage_spread = problem.gains.current_spread = 0.003;
    estimate::compress(problem);
    std::ignore = estimate::fit(problem);
    EXPECT_LT(problem.gains.corrections.cwiseAbs().maxCoeff(), 0.003) << seed;
    for (std::size_t k = 0; k < grid.truth.elements.size(); ++k) {
      const Matrix& truth = grid.truth.elements[k].series;
      EXPECT_LT((problem.network.elements[k].series - truth).norm(), 0.04 * truth.norm()) << seed;
    }
  }
}

TEST(ToldTheTopology, WhileATapAndABankMove) {
  fit_lines(0.04, [](ToldGrid& grid) {
    grid.truth.buses[4].shunt(network::Shunt::bank) = Complex(0, 1e-3) * Matrix::Identity(3, 3);
    std::vector<Batch> batches;
    for (int step = 0; step < 5; ++step) {
      network::State state;
      state.taps[1] = Eigen::Vector3cd(1 + 0.00625 * step, 1, 1 - 0.00625 * step);
      if (step % 2 == 1) state.banks_off.insert(4);
      batches.push_back(grid.read(grid.record(100, state), plain_sensor()));
      batches.back().state = state;
    }
    Problem problem = grid.pose(batches);
    problem.network.buses[4].shunts = {};
    return problem;
  }).expect_honest();
}

TEST(ToldTheTopology, FromSensorsThatDrift) {
  const auto drifting = [](ToldGrid& grid) {
    Batch batch = grid.read(grid.record(1500, {}, 0.9), plain_sensor());
    for (Matrix* channels : {&batch.window.voltages, &batch.window.currents})
      channels->array() *= 1 + 3e-4 * grid.wandering(ToldGrid::kNodes, 1500, 0.99).array();
    return batch;
  };
  fit_lines(0.1, [&](ToldGrid& grid) {
    return grid.pose(estimate::in_bands(drifting(grid)));
  }).expect_honest();
}

TEST(ToldTheTopology, DespiteSamplesThatAreFarOff) {
  fit_lines(0.05, [](ToldGrid& grid) {
    Batch batch = grid.read(grid.record(400), plain_sensor());
    for (Index t = 0; t < 400; t += 40)
      batch.window.voltages.col(t).segment(3 * (t % ToldGrid::kBuses), 3) *= std::polar(1.0, 0.1);
    batch.weights.setOnes(400);
    return grid.pose({batch});
  }).expect_honest();
}

TEST(ToldTheTopology, GivesZ1AloneBehindADelta) {
  Scores scores;
  for (unsigned seed = 0; seed < 20; ++seed) {
    ToldGrid grid(seed);
    grid.put_behind_delta();
    Problem problem = grid.pose({grid.read(grid.record(500), plain_sensor())});
    estimate::compress(problem);
    EXPECT_TRUE(estimate::fit(problem).is_settled) << seed;
    for (std::size_t k = 0; k < grid.truth.elements.size(); ++k) {
      const Matrix& z = grid.truth.elements[k].series;
      const Complex truth =
          k == 0 ? Complex(0.2, 1) : (z.trace() - z(0, 1) - z(0, 2) - z(1, 2)) / 3.0;
      const Branch row = row_of(problem, k);
      EXPECT_EQ(row.status, Status::partial);
      EXPECT_EQ(row.impedances.front().status, Status::unobservable);
      const SequenceImpedance z1 = row.positive_sequence.value_or(SequenceImpedance{});
      EXPECT_LT(std::abs(z1.ohms - truth), 0.06 * std::abs(truth));
      scores.add(z1, truth);
    }
  }
  scores.expect_honest();
}

TEST(ToldTheTopology, AFitThatIsCutShortSaysSo) {
  ToldGrid grid(1);
  Problem problem = grid.pose(estimate::in_bands(grid.read(grid.record(200), plain_sensor())));
  EXPECT_FALSE(estimate::fit(problem, {.most_rounds = 1}).is_settled);
  EXPECT_TRUE(estimate::fit(problem).is_settled);
}

TEST(Bands, KeepEverySampleAndAllProducts) {
  ToldGrid grid(1);
  const Batch whole = grid.read(grid.record(301), plain_sensor());
  Matrix products = whole.window.voltages * whole.window.currents.adjoint();
  const double size = products.norm();
  double samples = 0;
  for (const Batch& band : estimate::in_bands(whole)) {
    products -= band.window.voltages * band.window.currents.adjoint();
    samples += band.window.samples;
  }
  EXPECT_EQ(samples, 301);
  EXPECT_LT(products.norm(), 1e-12 * size);
}

}  // namespace
}  // namespace gridid::testing
