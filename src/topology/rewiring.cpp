#include "topology/rewiring.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <tuple>

#include "estimate/derivatives.hpp"
#include "estimate/descent.hpp"
#include "estimate/priors.hpp"
#include "linalg/cholesky.hpp"
#include "linalg/products.hpp"
#include "linalg/sparse_builder.hpp"
#include "network/branches.hpp"
#include "topology/loops.hpp"
#include "topology/neighbourhood.hpp"

namespace gridid::topology {
namespace {

using estimate::Likelihood;
using estimate::Problem;
using network::Element;

/// Scores a new line between any two buses, with one admittance for all its conductors and all
/// else held. It adds to the errors a pattern, +1 at one end and -1 at the other, times its drop.
class LineScores {
 public:
  LineScores(const Problem& problem, const std::vector<Likelihood>& likelihoods)
      : buses_(problem.network.buses) {
    linalg::SparseBuilder per_unit;
    Eigen::VectorXd inverse_volts(problem.network.nodes());
    for (const network::Bus& bus : buses_)
      inverse_volts.segment(bus.first, bus.size()).setConstant(1 / bus.volts);
    const Index nodes = inverse_volts.size();
    for (Index node = 0; node < nodes; ++node) per_unit.add(node, node, inverse_volts(node));
    for (const Likelihood& likelihood : likelihoods) {
      const Matrix voltages =
          (inverse_volts.asDiagonal() * likelihood.truth().voltages).transpose();
      const Matrix multipliers =
          (inverse_volts.asDiagonal() * likelihood.multipliers().topRows(nodes)).transpose();
      const SparseMatrix currents = per_unit.matrix(likelihood.multipliers().rows(), nodes);
      batches_.push_back({linalg::product(multipliers, voltages, linalg::As::adjoint),
                          linalg::gram(likelihood.whitener().patterns(currents).direct),
                          linalg::gram(voltages)});
    }
  }

  /// By how much it lowers the misfit. The ends are taken to have one level in per unit.
  [[nodiscard]] double gain(std::size_t a, std::size_t b) const {
    std::vector<Conductor> conductors;
    for (Index p = 0; p < buses_[a].size(); ++p) {
      const auto like = std::ranges::find(buses_[b].phases, buses_[a].phases[p]);
      if (like != buses_[b].phases.end())
        conductors.emplace_back(buses_[a].first + p,
                                buses_[b].first + (like - buses_[b].phases.begin()));
    }
    const double rise = buses_[b].volts / buses_[a].volts;
    const double ratio = std::abs(rise - 1) < network::kRegulatorReach ? 1 / rise : 1;
    const auto across = [&](const Matrix& all, const Conductor& i, const Conductor& j) {
      return ratio * ratio * all(i.first, j.first) + all(i.second, j.second) -
             ratio * (all(i.first, j.second) + all(i.second, j.first));
    };
    Complex pull = 0;
    double length = 0;
    for (const auto& [pulls, patterns, signals] : batches_) {
      for (const Conductor& i : conductors) {
        pull += across(pulls, i, i);
        for (const Conductor& j : conductors)
          length += (across(patterns, i, j) * across(signals, i, j)).real();
      }
    }
    return length > 0 ? std::norm(pull) / length : 0;
  }

 private:
  using Conductor = std::pair<Index, Index>;  ///< its two nodes
  struct Products {
    Matrix pulls;
    Matrix patterns;
    Matrix signals;
  };

  const std::vector<network::Bus>& buses_;
  std::vector<Products> batches_;
};

/// The lines that score best, without any admittance yet.
std::vector<Element> promising_lines(const Problem& problem, const estimate::Fit& fit) {
  // A bound on the work.
  constexpr std::size_t kMostLines = 30;
  const LineScores scores(problem, fit.likelihoods);
  std::vector<std::tuple<double, std::size_t, std::size_t>> ranked;
  for (std::size_t b = 0; b < problem.network.buses.size(); ++b) {
    for (std::size_t a = 0; a < b; ++a) {
      if (const double gain = scores.gain(a, b); gain > 0) ranked.emplace_back(-gain, a, b);
    }
  }
  std::ranges::sort(ranked);
  const Neighbourhood near(problem);
  std::vector<Element> lines;
  for (const auto& [score, a, b] : ranked) {
    if (lines.size() == kMostLines) break;
    if (problem.network.joins(a, b) || !near.can_join(a, b)) continue;
    lines.push_back(near.plain_element(a, b));
    lines.back().form = network::Form::admittance;
    lines.back().series.setZero();
  }
  return lines;
}

/// An admittance can pass through 0, which an impedance never reaches. A switch's is too stiff.
void loosen_loops(Problem& problem, const Flows& flows) {
  const Neighbourhood near(problem);
  network::Network& network = problem.network;
  for (std::size_t k = 0; k < network.elements.size(); ++k) {
    Element& element = network.elements[k];
    if (network::is_bridge(network.buses.size(), network.edges(), k) ||
        near.are_twins(element.from, element.to))
      continue;
    // A tree mimics a loop by small or negative impedances, from which no descent leads back.
    if (element.is_line() && k < flows.size()) {
      const Matrix flow = estimate::beyond_shunts(flows[k].transpose(), near.voltage(element.to));
      const double ohms =
          near.drop(element.to, element.from) * near.voltage(element.to).norm() / flow.norm();
      const Matrix plain =
          std::polar(ohms, 1.0) * Matrix::Identity(element.units(), element.units());
      const Matrix drop = linalg::product(flow, element.series);
      if (2 * linalg::real_dot(linalg::product(flow, plain), drop) <
              std::pow(ohms * flow.norm(), 2) &&
          element.prior.idle < element.units())
        element.series = plain;
    }
    element.set_form(network::Form::admittance);
  }
}

}  // namespace

// They are judged by what they gain once all other parameters may follow.
std::vector<Element> likeliest_lines(Problem problem, const estimate::Fit& fit, std::size_t most) {
  // Any line explains a little of what noise cannot account for.
  constexpr double kLeastShare = 0.02;
  const std::size_t present = problem.network.elements.size();
  std::ranges::move(promising_lines(problem, fit), std::back_inserter(problem.network.elements));
  const std::vector<Likelihood> likelihoods = estimate::likelihoods_of(problem);
  const estimate::Parameters parameters = list_parameters(problem, estimate::Freedom::usual);
  const auto is_of_new_line = [&](const estimate::Parameter& one) {
    return one.kind == estimate::Parameter::Kind::series && one.owner >= present;
  };
  const Index required =
      parameters.optional.empty() ? std::ssize(parameters.all) : parameters.optional.front().first;
  std::vector<Index> order;
  for (Index k = 0; k < std::ssize(parameters.all); ++k) {
    if (k < required || parameters.all[k].value != 0) order.push_back(k);
  }
  const auto is_held = [&](Index k) { return !is_of_new_line(parameters.all[k]); };
  const Index held = std::stable_partition(order.begin(), order.end(), is_held) - order.begin();
  const double dispersion = std::max(fit.dispersion, problem.least_dispersion);
  Eigen::MatrixXd system = information_of(problem, parameters, likelihoods);
  system.triangularView<Eigen::StrictlyUpper>() = system.transpose();
  system = system(order, order).eval() / dispersion;
  system.diagonal() = (1 + estimate::kRidge) * system.diagonal().array() + 1;
  const linalg::Cholesky others(std::move(system), held);
  if (!others.is_positive()) return {};
  const Eigen::VectorXd pull = -others.rest_of(
      (slope_of(problem, parameters, likelihoods) / dispersion + parameters.values())(order));

  std::multimap<double, Element, std::greater<>> ranked;
  Index first = 0;
  for (std::size_t k = present; k < problem.network.elements.size(); ++k) {
    const Element& line = problem.network.elements[k];
    const Index count = line.units() * (line.units() + 1);
    const Index own = std::exchange(first, first + count);
    const linalg::Cholesky factor(others.rest_block(own, count));
    if (!factor.is_positive()) continue;
    const Eigen::VectorXd step = factor.solve(pull.segment(own, count));
    const double gain = step.dot(pull.segment(own, count)) / 2;
    if (gain > kWorthOfLine + kLeastShare * fit.excess / dispersion) ranked.emplace(gain, line);
  }
  std::vector<Element> best;
  for (const auto& [gain, line] : ranked) {
    if (best.size() < most) best.push_back(line);
  }
  return best;
}

void rewire(Problem& problem, const Flows& flows, const Element& line) {
  // Bounds on the work.
  const estimate::FitOptions trial{.most_rounds = 12, .is_trial = true};
  constexpr int kMostDrops = 4;
  constexpr double kAboutAsMuch = 1.2;
  // From none, the way to a tie's true admittance is too long and too flat.
  problem.network.elements.emplace_back(line).series.diagonal().setConstant(
      std::polar(0.5 / line.prior.ohms, -1.0));
  loosen_loops(problem, flows);
  estimate::Fit closed = estimate::fit(problem, trial);
  for (int pass = 0; pass < kMostDrops; ++pass) {
    Problem fewer = problem;
    if (!drop_unsupported(fewer.network)) break;
    estimate::Fit opened = estimate::fit(fewer, trial);
    if (opened.excess > kAboutAsMuch * closed.excess) break;
    problem = std::move(fewer);
    closed = std::move(opened);
  }
  restore_impedances(problem.network);
  for (Element& element : problem.network.elements) element.is_provisional = true;
}

}  // namespace gridid::topology
