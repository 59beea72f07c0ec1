#include "topology/loops.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numbers>
#include <numeric>

#include "estimate/descent.hpp"
#include "network/branches.hpp"
#include "topology/neighbourhood.hpp"

namespace gridid::topology {
namespace {

using estimate::Batch;
using estimate::Problem;
using network::Element;
using network::Network;

/// No branch passes so much less than the strongest one at either of its ends, and no conductor so
/// much less than the others of its line.
constexpr double kWeakestBranch = 0.01;
constexpr double kWeakestConductor = 0.1;
/// In standard errors: chance gives no admittance of this size to one of hundreds of pairs.
constexpr double kBeyondChance = 4;

/// The voltage of a bus without load follows from its neighbours' alone, which makes those plain to
/// see. It can stand in for any of them, and a branch between two of them for its own.
void add_suggested(Problem& problem, const Neighbourhood& near) {
  Network& network = problem.network;
  const auto offer = [&](std::size_t a, std::size_t b) {
    if (a != b && !network.joins(a, b) && near.can_join(a, b))
      network.elements.push_back(near.plain_element(std::min(a, b), std::max(a, b)));
  };
  std::map<std::size_t, std::vector<std::size_t>> stars;
  for (std::size_t bus = 0; bus < network.buses.size(); ++bus) {
    const std::vector<std::size_t> neighbours = near.neighbours_of(bus);
    for (const std::size_t other : neighbours) offer(bus, other);
    if (near.is_unloaded(bus)) stars[bus] = neighbours;
  }
  const std::vector<std::vector<std::size_t>> at = network.elements_at();
  for (const auto& [bus, neighbours] : stars) {
    for (const std::size_t k : at[bus]) {
      for (const std::size_t other : neighbours) offer(network.elements[k].other(bus), other);
    }
  }
  for (const auto& star : stars) {
    const auto is_on_star = [&](std::size_t end) {
      return std::ranges::count(star.second, end) > 0 && network.joins(end, star.first);
    };
    std::vector<Element> kept;
    std::ranges::copy_if(network.elements, std::back_inserter(kept), [&](const Element& one) {
      return !is_on_star(one.from) || !is_on_star(one.to);
    });
    network.elements = std::move(kept);
  }
}

/// For each element, its passive admittance over the standard error of that.
std::vector<double> significance(const Network& network, const estimate::Descent& descent) {
  const Eigen::MatrixXd covariance = descent.covariance().matrix;
  const Complex passive = std::polar(1.0, std::numbers::pi / 4);
  std::vector<double> sigmas;
  Index first = 0;
  for (const Element& element : network.elements) {
    Eigen::VectorXd slope(element.units() * (element.units() + 1));
    for (Index k = 0; k < slope.size(); ++k) {
      const estimate::Parameter& one = descent.parameters().all[first + k];
      slope(k) = one.port == one.other_port ? (passive * one.unit).real() : 0;
    }
    const double variance =
        slope.dot(covariance.block(first, first, slope.size(), slope.size()) * slope);
    sigmas.push_back((passive * element.series.trace()).real() / std::sqrt(variance));
    first += slope.size();
  }
  return sigmas;
}

bool is_bridge(const Network& network, const std::vector<bool>& is_dropped, std::size_t element) {
  const std::vector<std::pair<std::size_t, std::size_t>> all = network.edges();
  std::vector left{all[element]};
  for (std::size_t k = 0; k < all.size(); ++k) {
    if (k != element && !is_dropped[k]) left.push_back(all[k]);
  }
  return network::is_bridge(network.buses.size(), std::move(left), 0);
}

bool drop_weak_conductors(Element& element) {
  const Eigen::VectorXd sizes = element.series.diagonal().cwiseAbs();
  std::vector<Index> kept;
  for (Index unit = 0; unit < sizes.size(); ++unit) {
    if (!(sizes(unit) < kWeakestConductor * sizes.maxCoeff())) kept.push_back(unit);
  }
  if (std::ssize(kept) == sizes.size() || !element.is_line() || element.mixing.size() > 0)
    return false;
  for (Matrix* rows : {&element.windings.primary, &element.windings.secondary})
    *rows = (*rows)(kept, Eigen::all).eval();
  element.turns = element.turns(kept).eval();
  element.series = element.series(kept, kept).eval();
  return true;
}

/// Two branches can stand in for each other, so each bus loses only its least likely one at a time.
bool drop_unsupported(Network& network, const std::vector<double>& sigmas) {
  std::vector<double> strengths;
  std::vector<double> strongest(network.buses.size(), 0);
  for (const Element& element : network.elements) {
    strengths.push_back(element.series.diagonal().cwiseAbs().maxCoeff() *
                        std::pow(network.buses[element.to].volts, 2));
    for (const std::size_t end : {element.from, element.to})
      strongest[end] = std::max(strongest[end], strengths.back());
  }
  std::vector<std::size_t> order(sigmas.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t k) { return sigmas[k]; });
  std::vector<bool> is_dropped(order.size(), false);
  std::vector<bool> has_lost(network.buses.size(), false);
  for (const std::size_t k : order) {
    const Element& element = network.elements[k];
    const bool is_weak =
        strengths[k] < kWeakestBranch * std::min(strongest[element.from], strongest[element.to]);
    if (!is_weak && (sigmas[k] > kBeyondChance || has_lost[element.from] || has_lost[element.to]))
      continue;
    if (is_bridge(network, is_dropped, k)) continue;
    is_dropped[k] = has_lost[element.from] = has_lost[element.to] = true;
  }
  const bool drops_any = std::ranges::count(is_dropped, true) > 0;
  bool has_changed = drops_any;
  std::vector<Element> kept;
  for (std::size_t k = 0; k < order.size(); ++k) {
    if (!drops_any && !is_bridge(network, is_dropped, k))
      has_changed |= drop_weak_conductors(network.elements[k]);
    if (!is_dropped[k]) kept.push_back(network.elements[k]);
  }
  network.elements = std::move(kept);
  return has_changed;
}

}  // namespace

void close_loops(Problem& problem) {
  // A bound on the work.
  constexpr int kMostPasses = 30;
  // The loads shrink no faster than this, so that the voltages' noise takes over step by step.
  constexpr double kFastestShrinkage = 0.03;
  const Neighbourhood near(problem);
  add_suggested(problem, near);
  for (Element& element : problem.network.elements) element.set_form(network::Form::admittance);
  // Free shunts take up banks, charging and what the ratios are off by, and keep the fit linear.
  for (const Element& element : problem.network.elements) {
    for (const std::size_t end : {element.from, element.to}) {
      double& siemens = problem.network.buses[end].stray_siemens;
      siemens = std::max(siemens, network::kHalfTapStep / element.prior.ohms);
    }
  }
  problem.least_dispersion = kFastestShrinkage * kFastestShrinkage;
  double volt_amperes = near.typical_swing();
  for (int pass = 0; pass < kMostPasses; ++pass) {
    for (Batch& batch : problem.batches) {
      // The mean would show what shunts cannot take up of the ratios' errors.
      batch.steady_weight = 1e-12;
      batch.loads.resize(problem.network.nodes());
      for (const network::Bus& bus : problem.network.buses)
        batch.loads.segment(bus.first, bus.size()).setConstant(volt_amperes / bus.volts);
    }
    estimate::Descent descent(problem, list_parameters(problem, estimate::Freedom::series),
                              estimate::likelihoods_of(problem));
    descent.run();
    const double dispersion = descent.dispersion();
    volt_amperes *= std::sqrt(dispersion);
    if (dispersion < 0.5 && volt_amperes > 1e-6 * near.typical_swing()) continue;
    const std::vector<double> sigmas = significance(problem.network, descent);
    if (!drop_unsupported(problem.network, sigmas)) break;
  }
}

void restore_impedances(Network& network) {
  // An unloaded bus that others bypass is left with no admittance, which is as good as any. It gets
  // a usual one, so that the local search can put it in its place.
  constexpr double kCollapsed = 1e-3;
  for (Element& element : network.elements) {
    const double siemens = element.series.diagonal().cwiseAbs().minCoeff();
    element.set_form(network::Form::impedance);
    if (siemens * element.prior.ohms < kCollapsed) {
      element.series =
          std::polar(element.prior.ohms, 1.0) * Matrix::Identity(element.units(), element.units());
    } else {
      element.prior = {.ohms = 1 / siemens};
    }
  }
}

}  // namespace gridid::topology
