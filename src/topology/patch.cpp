#include "topology/patch.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <numbers>

#include "base/constants.hpp"
#include "estimate/derivatives.hpp"
#include "estimate/part.hpp"
#include "linalg/cholesky.hpp"
#include "linalg/products.hpp"
#include "linalg/singular_basis.hpp"
#include "topology/axis_noise.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {
namespace {

using estimate::Batch;
using linalg::product;
using network::Element;

const Matrix& side_at(const Element& element, std::size_t end) {
  return end == element.to ? element.windings.secondary : element.windings.primary;
}

/// Gains, taps and shunts all add a multiple of the voltage itself, which says nothing here. So
/// that is taken out of every channel.
void remove_common_voltage(const network::Network& network, const Eigen::VectorXd& volts,
                           Batch& batch) {
  estimate::Window& window = batch.window;
  Matrix common = Matrix::Zero(window.voltages.cols(), 3);
  for (const network::Bus& bus : network.buses) {
    const bool is_alike = std::ranges::all_of(network.elements, [&](const Element& element) {
      return element.is_line() ||
             (&network.buses[element.to] != &bus && &network.buses[element.from] != &bus);
    });
    for (Index p = 0; p < bus.size() && (is_alike || &bus < &network.buses[2]); ++p)
      common.col(bus.phases[p] - 1) += window.voltages.row(bus.first + p) / volts(bus.first + p);
  }
  const Matrix mean =
      batch.noise.has_axes() ? Matrix(mean_weights(window.voltages.transpose())) : Matrix();
  if (batch.noise.has_axes()) common = linalg::real_and_imaginary(common);
  Matrix basis = linalg::orthonormal_basis(common, 1e-14 * common.norm());
  // With one or two loads, the voltage's unbalance is all that their currents say.
  constexpr double kLeastLeft = 0.2;
  const Matrix steady =
      batch.noise.has_axes() ? mean : Matrix(basis.leftCols(std::min<Index>(basis.cols(), 1)));
  const Matrix varying = linalg::remainder(window.currents.transpose(), steady);
  const linalg::SingularBasis left(
      linalg::remainder(linalg::orthonormal_basis(varying, 1e-3 * varying.norm()), basis));
  if (left.rank_above(kLeastLeft) < left.values.size()) basis = steady;
  for (Matrix* channels : {&window.voltages, &window.currents})
    *channels = linalg::remainder(channels->transpose(), basis).transpose();
  window.samples = std::max(window.samples - static_cast<double>(basis.cols()), 0.0);
}

/// What an element loses, real and reactive together: Re(e^(-j pi/4) sum conj(J)^T Z J).
struct Losses {
  double value = 0;
  double power = 0;       ///< that passes through it
  Eigen::VectorXd slope;  ///< of the value, in the parameters
};

/// `weights` are the products of its units' currents.
Losses losses_of(std::size_t place, const network::Network& network,
                 const estimate::Parameters& parameters, const Matrix& weights) {
  const Element& element = network.elements[place];
  const Matrix turned = weights.real() * std::polar(1.0, -std::numbers::pi / 4);
  Eigen::VectorXd gradient = Eigen::VectorXd::Zero(std::ssize(parameters.all));
  for (Index k = 0; k < gradient.size(); ++k) {
    const estimate::Parameter& one = parameters.all[k];
    if (one.owner != place) continue;
    const Eigen::VectorXcd a = parameters.ports[one.port].mix.head(element.units());
    const Eigen::VectorXcd b = parameters.ports[one.other_port].mix.head(element.units());
    gradient(k) = (one.unit * a.cwiseProduct(product(turned, b)).sum()).real() *
                  (one.port == one.other_port ? 1 : 2);
  }
  return {turned.cwiseProduct(element.series).sum().real(),
          std::sqrt(weights.trace().real()) * network.buses[element.to].volts, gradient};
}

/// Fills in how passive each element is, and each of its conductors.
void judge_losses(const network::Network& network, const estimate::Parameters& parameters,
                  const std::vector<estimate::Likelihood>& likelihoods,
                  const linalg::Cholesky& factor, double ratio_error, Patch::Verdict& verdict) {
  std::vector<Losses> all;
  std::vector<Losses> of_conductors;
  double largest_drop = 0;
  for (std::size_t k = 0; k < network.elements.size(); ++k) {
    const Index units = network.elements[k].units();
    Matrix weights = Matrix::Zero(units, units);
    for (const estimate::Likelihood& likelihood : likelihoods)
      weights += linalg::gram(likelihood.flow(k).transpose());
    const Losses& losses = all.emplace_back(losses_of(k, network, parameters, weights));
    if (losses.power > 0)
      largest_drop = std::max(largest_drop, std::abs(losses.value) / losses.power);
    for (Index unit = 0; unit < units && units > 1; ++unit) {
      Matrix alone = Matrix::Zero(units, units);
      alone(unit, unit) = weights(unit, unit);
      Losses own = losses_of(k, network, parameters, alone);
      if (own.value < 0) of_conductors.push_back(std::move(own));
    }
  }
  // An error in a ratio passes on that share of its neighbours' drops.
  const auto errors_of = [&](const Losses& one) {
    return std::pair(factor.forward(one.slope).norm(), ratio_error * largest_drop * one.power);
  };
  const auto sigmas_of = [&](const Losses& one) {
    const auto [by_noise, by_ratios] = errors_of(one);
    return one.power > 0 ? one.value / std::hypot(by_noise, by_ratios) : 0;
  };
  const auto [by_noise, by_ratios] = errors_of(all.front());
  verdict.is_rough = by_ratios > by_noise;
  std::ranges::transform(all, std::back_inserter(verdict.passivity), sigmas_of);
  std::ranges::transform(of_conductors, std::back_inserter(verdict.active), sigmas_of);
}

/// The likelihood that the first element has no impedance, over that of its fitted one. As in
/// Akaike's criterion, each parameter that the data determines costs 1.
double likelihood_of_switch(const network::Element& centre, const estimate::Parameters& parameters,
                            const linalg::Cholesky& factor) {
  const Index count = centre.units() * (centre.units() + 1);
  const Eigen::MatrixXd root =
      factor.forward(Eigen::MatrixXd::Identity(std::ssize(parameters.all), count));
  const Eigen::MatrixXd covariance = root.transpose().lazyProduct(root);
  Eigen::VectorXd values(count);
  for (Index k = 0; k < count; ++k) {
    const estimate::Parameter& one = parameters.all[k];
    values(k) = (centre.series(one.port, one.other_port) / one.unit).real();
  }
  const linalg::Cholesky own(covariance);
  if (!own.is_positive()) return 0;
  return std::exp(static_cast<double>(count) - covariance.trace() -
                  own.forward(values).squaredNorm() / 2);
}

}  // namespace

std::size_t shared_end(const Element& arm, const Element& centre) {
  return arm.from == centre.to || arm.to == centre.to ? centre.to : centre.from;
}

bool can_slide(const Element& arm, const Element& centre) {
  const std::size_t end = shared_end(arm, centre);
  const Matrix& own = side_at(arm, end);
  const Matrix& along = side_at(centre, end);
  return product(own, product(along.transpose(), along)) == own;
}

Eigen::VectorXcd slide(network::Network& network, std::size_t arm, std::size_t centre) {
  Element& element = network.elements[arm];
  const Element& middle = network.elements[centre];
  const std::size_t old_end = shared_end(element, middle);
  const std::size_t new_end = middle.other(old_end);
  const bool at_from = element.from == old_end;
  const Matrix along = side_at(middle, old_end).transpose();
  // The voltage at the new end over that at the old one, for each unit.
  const Eigen::MatrixXd uses = product(side_at(element, old_end), along).cwiseAbs();
  Eigen::VectorXcd rise =
      product(uses.cast<Complex>(), middle.turns).cwiseQuotient(uses.rowwise().sum());
  if (new_end == middle.from) rise = rise.cwiseInverse();
  const Matrix across = product(along, side_at(middle, new_end));
  (at_from ? element.from : element.to) = new_end;
  Matrix& side = at_from ? element.windings.primary : element.windings.secondary;
  side = product(side, across);
  if (at_from && element.mixing.size() > 0) element.mixing = product(element.mixing, across);
  element.turns.array() *= (at_from ? rise.cwiseInverse() : rise).array();
  if (element.is_line() && (element.turns.array() - 1).abs().maxCoeff() < network::kHalfTapStep)
    element.turns.setOnes();
  element.may_mix |= middle.may_mix;
  return at_from ? Eigen::VectorXcd::Ones(rise.size()) : Eigen::VectorXcd(rise.cwiseInverse());
}

Patch::Patch(const estimate::Problem& whole, const Flows& flows, std::size_t centre,
             const std::vector<std::size_t>& arms, double ratio_error)
    : gain_spread_(whole.gains.voltage_spread), ratio_error_(ratio_error) {
  const Element& middle = whole.network.elements[centre];
  std::vector<std::size_t> buses{middle.from, middle.to};
  std::vector<std::size_t> elements{centre};
  for (const std::size_t arm : arms) {
    const Element& element = whole.network.elements[arm];
    buses.push_back(element.other(shared_end(element, middle)));
    elements.push_back(arm);
  }
  part_ = estimate::part_of(whole, buses, elements);
  network::Network& network = part_.network;
  const Index nodes = network.nodes();
  // Each bus injects what its elements take from it, and the first makes up the balance.
  Matrix currents = Matrix::Zero(nodes, flows[centre].cols());
  for (std::size_t k = 0; k < elements.size(); ++k) {
    Element& element = network.elements[k];
    element.prior.frame.resize(0, 0);
    element.prior.idle = 0;
    element.errors.clear();
    for (const std::size_t end : {element.from, element.to}) {
      if (end == 0) continue;
      currents.middleRows(network.buses[end].first, network.buses[end].size()) +=
          product(element.incidence(end).transpose(), flows[elements[k]]);
    }
  }
  part_.spare.reset();
  part_.flow_sensors.clear();
  part_.gains = {};
  part_.unmetered.setZero();
  part_.unmetered.head(network.buses[0].size()) = true;
  // What stands in for a hidden voltage further out is taken as measured.
  part_.hidden.tail(nodes - network.buses[0].size() - network.buses[1].size()) = false;
  Eigen::VectorXd levels(nodes);
  for (network::Bus& bus : network.buses) {
    bus.shunts = {};
    bus.stray_siemens = 0;
    levels.segment(bus.first, bus.size()).setConstant(bus.volts);
  }
  // One branch in ten is a switch, and exact data shows even its impedance.
  switch_share_ =
      0.1 * std::min(1.0, part_.batches.front().noise.voltage(0) / levels(0) / kTraceOfShunts);
  volts_.setZero(nodes);
  for (const Batch& batch : part_.batches) volts_ += batch.window.voltages.rowwise().squaredNorm();
  volts_ = volts_.cwiseSqrt();
  const double largest = currents.rowwise().norm().cwiseProduct(levels).maxCoeff();
  Index column = 0;
  for (Batch& batch : part_.batches) {
    batch.window.currents = currents.middleCols(column, batch.window.voltages.cols());
    column += batch.window.voltages.cols();
    // The flows count as known. Otherwise a drop could be its own cause, through a huge impedance.
    constexpr double kFinerThanVoltages = 1e-3;
    batch.noise.current = batch.noise.voltage.cwiseQuotient(volts_).cwiseQuotient(levels) *
                          std::max(largest, 1.0) * kFinerThanVoltages;
    batch.noise.axes.prune([&](Index row, Index, Complex) { return row < nodes; });
    batch.loads.resize(0);
    batch.weights.resize(0);
    batch.steady_weight = 1;
    batch.window = batch.window.compressed(batch.noise.has_axes());
    remove_common_voltage(network, volts_, batch);
  }
}

/// Most lines keep the voltage's level, so one regulator is likelier than two.
double Patch::cost_of_devices(const network::Network& network) const {
  const double usual = std::hypot(network::kHalfTapStep, 2 * gain_spread_);
  // Two taps that always step in the same sample are one.
  constexpr double kOddsAgainstTwinTaps = 50;
  double cost = 0;
  for (const Element& element : network.elements) {
    const Index moving = network.moving_taps(element);
    cost += kOddsAgainstTwinTaps * static_cast<double>(moving);
    if (!element.is_line() || moving > 0) continue;
    const auto level_at = [&](std::size_t end) -> Eigen::ArrayXd {
      const network::Bus& bus = network.buses[end];
      return product(side_at(element, end), volts_.segment(bus.first, bus.size()).cast<Complex>())
          .real();
    };
    cost +=
        2 * ((level_at(element.to) / level_at(element.from)).log() / usual).square().log1p().sum();
  }
  return cost;
}

Patch::Verdict Patch::judge(const std::vector<bool>& moved) const {
  estimate::Problem problem = part_;
  network::Network& network = problem.network;
  for (std::size_t k = 0; k < moved.size(); ++k) {
    if (moved[k]) slide(network, k + 1, 0);
  }
  // With the currents known, the errors are linear in the impedances, and one step finds them.
  const std::vector<estimate::Likelihood> likelihoods = estimate::likelihoods_of(problem);
  const estimate::Parameters parameters = list_parameters(problem, estimate::Freedom::series);
  Eigen::MatrixXd system = information_of(problem, parameters, likelihoods);
  const Eigen::ArrayXd known = system.diagonal();
  system.diagonal() = (1 + estimate::kRidge) * known + 1;
  const linalg::Cholesky factor(std::move(system));
  const double before = estimate::misfit_of(likelihoods);
  if (!factor.is_positive() || !std::isfinite(before)) return {base::kInfinite};
  const Eigen::VectorXd values = parameters.values();
  const Eigen::VectorXd gradient = slope_of(problem, parameters, likelihoods) + values;
  const Eigen::VectorXd step = -factor.solve(gradient);
  // The subtraction has only so many digits.
  constexpr double kDigits = 1e-9;
  Verdict verdict{.misfit = std::max(before + (values.squaredNorm() + gradient.dot(step)) / 2,
                                     kDigits * before),
                  .freedom = problem.equations() * problem.samples(),
                  .by_fitting = (known / (1 + known)).sum() / 2,
                  .by_devices = cost_of_devices(network)};
  parameters.apply(step, network, problem.gains.corrections);
  judge_losses(network, parameters, likelihoods, factor, ratio_error_, verdict);
  for (const Element& element : network.elements) verdict.impedances.push_back(element.series);
  // Beyond so many standard errors it is surely none.
  constexpr double kClearlyPassive = 10;
  if (std::abs(verdict.passivity.front()) < kClearlyPassive)
    verdict.odds_of_switch =
        switch_share_ * likelihood_of_switch(network.elements.front(), parameters, factor);
  return verdict;
}

}  // namespace gridid::topology
