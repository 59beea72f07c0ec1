// Every analytic derivative against central differences.

#include "estimate/derivatives.hpp"

#include <gtest/gtest.h>

#include <set>

#include "random_grid.hpp"
#include "told_grid.hpp"
#include "track/hypotheses.hpp"

namespace gridid::testing {
namespace {

/// With every kind of parameter, of measurement and of state. The flag gives the noise axes.
class Derivatives : public ::testing::TestWithParam<bool> {
 protected:
  static estimate::Problem at_truth(bool is_noisy) {
    ToldGrid grid(2);
    std::vector<network::Element>& elements = grid.truth.elements;
    elements[0].windings.connection = network::Connection::wye_wye;
    elements[0].turns *= 0.98;
    elements[1].may_mix = true;
    elements[1].mixing = 1e-3 * grid.wandering(3, 3, 0);
    elements[2].set_form(network::Form::admittance);
    grid.truth.buses[4].shunt(network::Shunt::bank) = Complex(0, 1e-3) * Matrix::Identity(3, 3);
    grid.flow_sensors = {{1, 0}, {2, 2}, {3, 1}};
    for (network::Element& element : elements) element.prior.ohms = 1;
    network::State moved{.banks_off = {4}};
    moved.taps[1] = Eigen::Vector3cd(1.02, 1, 0.99);
    std::vector<estimate::Batch> batches;
    for (const network::State& state : {network::State{}, moved}) {
      const estimate::Window exact = grid.record(12, state);
      batches.push_back(
          grid.read(exact, {{}, 1e-4, GetParam() ? 3e-4 : 1e-4, GetParam() ? 1e-3 : 0}));
      if (!is_noisy) batches.back().window = exact;
      batches.back().state = state;
    }
    batches[0].steady_weight = 0.1;
    batches[0].loads.setZero(ToldGrid::kNodes);
    batches[0].loads(7) = 2;
    batches[1].weights = Eigen::VectorXd::LinSpaced(12, 0.1, 1);
    estimate::Problem problem = grid.pose(batches);
    problem.network = grid.truth;
    problem.gains = {Eigen::VectorXcd::Zero(problem.channels()), {}, 1e-3, 1e-3};
    return problem;
  }

  void start_from(estimate::Problem problem) {
    problem_ = std::move(problem);
    parameters_ = list_parameters(problem_, estimate::Freedom::all);
    information_ = information_of(problem_, parameters_, estimate::likelihoods_of(problem_))
                       .selfadjointView<Eigen::Lower>();
    scales_ = information_.diagonal().cwiseSqrt();
    std::set<estimate::Parameter::Kind> kinds;
    for (const estimate::Parameter& one : parameters_.all) kinds.insert(one.kind);
    ASSERT_EQ(kinds.size(), 5);
  }

  /// Of a function of the problem, along one parameter in units of its `scales_`.
  template <class Function>
  [[nodiscard]] Eigen::VectorXd difference(Index parameter, const Function& function) const {
    const double step = std::min(1e-3, 1e-4 * scales_(parameter));
    const auto at = [&](double sign) -> Eigen::VectorXd {
      estimate::Problem moved = problem_;
      parameters_.apply(
          sign * step / scales_(parameter) * Eigen::VectorXd::Unit(scales_.size(), parameter),
          moved.network, moved.gains.corrections);
      return function(moved);
    };
    return (at(1) - at(-1)) / (2 * step);
  }

  estimate::Problem problem_;
  estimate::Parameters parameters_;
  Eigen::MatrixXd information_;
  Eigen::VectorXd scales_;
};
INSTANTIATE_TEST_SUITE_P(Estimate, Derivatives, ::testing::Bool());

TEST_P(Derivatives, TheSlopeIsThatOfTheMisfit) {
  start_from(at_truth(true));
  const Eigen::VectorXd slope =
      slope_of(problem_, parameters_, estimate::likelihoods_of(problem_)).cwiseQuotient(scales_);
  EXPECT_GT(slope.norm(), 5);
  for (Index k = 0; k < slope.size(); ++k) {
    const Eigen::VectorXd found = difference(k, [](const estimate::Problem& moved) {
      return Eigen::VectorXd::Constant(1, estimate::misfit_of(estimate::likelihoods_of(moved)));
    });
    EXPECT_NEAR(found(0), slope(k), 1e-3) << k;
  }
}

TEST_P(Derivatives, TheInformationIsTheCurvatureWhereNothingIsLeft) {
  start_from(at_truth(false));
  for (Index k = 0; k < scales_.size(); ++k) {
    const Eigen::VectorXd found = difference(k, [&](const estimate::Problem& moved) {
      return slope_of(moved, parameters_, estimate::likelihoods_of(moved));
    });
    EXPECT_LT((found - information_.col(k) / scales_(k)).cwiseQuotient(scales_).norm(), 1e-3) << k;
  }
}

TEST(Hypotheses, TheirDerivativesAreThoseOfTheirChangeOfY) {
  RandomGrid random(4, {.buses = 14});
  const Samples samples = random.record(6, 1e-5);
  const track::Grid grid(random.model());
  const estimate::Window window{samples.voltages.transpose(), samples.currents.transpose(), 6};
  const Eigen::VectorXd volts = window.voltages.col(0).cwiseAbs();
  const estimate::Deviations noise{1e-5 * volts, Eigen::VectorXd::Constant(volts.size(), 1e-3)};
  int checked = 0;
  for (const auto& [ends, known] : grid.branches()) {
    const track::LocalProblem local(grid, noise, window, {ends.first, ends.second});
    for (const track::Site& site : {ends, track::Site(ends.second, ends.second)}) {
      for (const track::Hypothesis& one : track::hypotheses_at(site, grid, volts, local)) {
        for (Index k = 0; k < one.values.size(); ++k, ++checked) {
          const auto at = [&](double step) {
            track::Hypothesis moved = one;
            moved.values(k) += step;
            return moved.admittance_change();
          };
          const Matrix found = (at(1e-4) - at(-1e-4)) / 2e-4;
          EXPECT_LE((found - one.derivative(k)).norm(),
                    1e-3 * found.norm() + 1e-10 * (one.form->fixed.norm() + at(0).norm()));
        }
      }
    }
  }
  EXPECT_GT(checked, 200);
}

}  // namespace
}  // namespace gridid::testing
