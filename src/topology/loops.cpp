#include "topology/loops.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <optional>
#include <utility>

#include "base/constants.hpp"
#include "estimate/descent.hpp"
#include "estimate/standard_errors.hpp"
#include "gridid/error.hpp"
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
  // Such a bus's own neighbours are known, so only those with a load can have hidden one.
  const std::vector<std::vector<std::size_t>> at = network.elements_at();
  for (const auto& [bus, neighbours] : stars) {
    for (const std::size_t k : at[bus]) {
      const std::size_t next = network.elements[k].other(bus);
      for (const std::size_t other : neighbours) {
        if (!stars.contains(next) && !stars.contains(other)) offer(next, other);
      }
    }
  }
  // With y its row of Y, y^T C y can be added unseen. That is settled if one pair of its neighbours
  // is known not to be joined, and the two that are furthest apart are the likeliest not to be.
  for (const auto& [bus, neighbours] : stars) {
    std::pair<double, std::pair<std::size_t, std::size_t>> furthest{-1, {}};
    for (const std::size_t a : neighbours) {
      for (const std::size_t b : neighbours) {
        if (a < b && network.joins(a, bus) && network.joins(b, bus) && near.can_join(a, b))
          furthest = std::max(furthest, {near.drop(a, b), {a, b}});
      }
    }
    std::erase_if(network.elements, [&](const Element& one) {
      return std::pair<std::size_t, std::size_t>(std::minmax(one.from, one.to)) == furthest.second;
    });
  }
}

/// A bound on the work, which goes with the cube of the unknowns.
void require_few_candidates(const Network& network) {
  constexpr Index kMostUnknowns = 6000;
  Index unknowns = 0;
  for (const Element& element : network.elements)
    unknowns += element.units() * (element.units() + 1);
  // Even a city's network has two branches for each bus, and the candidates are twice those.
  constexpr std::size_t kMostForBus = 4;
  constexpr std::size_t kCheap = 100;
  if (unknowns <= kMostUnknowns &&
      network.elements.size() <= kCheap + kMostForBus * network.buses.size())
    return;
  throw BadFitError(
      fmt::format(
          "no tree fits {} of its buses, and their voltages suggest {} branches among them, "
          "which are too many to sort out; the grid is that densely meshed, or currents "
          "flow there that no sensor measures, as in a neutral that is earthed at each pole",
          network.buses.size(), network.elements.size()),
      1);
}

/// Its passive admittance over the standard error of that.
double significance(const Element& element) {
  if (!element.is_admittance()) return base::kInfinite;
  double variance = 0;
  for (const Matrix& error : element.errors) variance += std::pow(passive_part(error.trace()), 2);
  const double sigmas = passive_part(element.series.trace()) / std::sqrt(variance);
  return std::isnan(sigmas) ? 0 : sigmas;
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

}  // namespace

// Two branches can stand in for each other, so each bus loses only its least likely one at a time.
bool drop_unsupported(Network& network) {
  std::vector<double> sigmas;
  std::vector<double> strengths;
  std::vector<double> strongest(network.buses.size(), 0);
  for (const Element& element : network.elements) {
    sigmas.push_back(significance(element));
    strengths.push_back(element.admittance().diagonal().cwiseAbs().maxCoeff() *
                        std::pow(network.buses[element.to].volts, 2));
    if (!element.is_admittance()) continue;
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
    if (!element.is_admittance()) continue;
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
    if (!drops_any && network.elements[k].is_admittance() && !is_bridge(network, is_dropped, k))
      has_changed |= drop_weak_conductors(network.elements[k]);
    if (!is_dropped[k]) kept.push_back(network.elements[k]);
  }
  network.elements = std::move(kept);
  return has_changed;
}

void close_loops(Problem& problem) {
  // A bound on the work.
  constexpr int kMostPasses = 30;
  // The loads shrink no faster than this, so that the voltages' noise takes over step by step.
  constexpr double kFastestShrinkage = 0.03;
  const Neighbourhood near(problem);
  add_suggested(problem, near);
  require_few_candidates(problem.network);
  for (Element& element : problem.network.elements) element.set_form(network::Form::admittance);
  // Free shunts take up banks, charging and what the ratios are off by, and keep the fit linear.
  for (const Element& element : problem.network.elements) {
    for (const std::size_t end : {element.from, element.to}) {
      double& siemens = problem.network.buses[end].stray_siemens;
      siemens = std::max(
          siemens, (element.turns.isOnes(0) ? network::kHalfTapStep : network::kRegulatorReach) /
                       element.prior.ohms);
    }
  }
  problem.least_dispersion = kFastestShrinkage * kFastestShrinkage;
  // If the error grows by more than this without some branches, they were needed after all.
  constexpr double kMostGrowth = 4;
  double volt_amperes = near.typical_swing();
  std::optional<Network> before_drop;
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
    if (const auto whole = std::exchange(before_drop, std::nullopt);
        whole && dispersion > kMostGrowth) {
      problem.network = *whole;
      return;
    }
    volt_amperes *= std::sqrt(dispersion);
    if (dispersion < 0.5 && volt_amperes > 1e-6 * near.typical_swing()) continue;
    record_errors(problem, descent, descent.covariance(),
                  Eigen::VectorXd::Zero(std::ssize(problem.network.buses)));
    before_drop = problem.network;
    if (!drop_unsupported(problem.network)) break;
  }
}

void restore_impedances(Network& network) {
  // An unloaded bus that others bypass is left with no admittance, which is as good as any. It gets
  // a usual one, so that the local search can put it in its place.
  constexpr double kCollapsed = 1e-3;
  for (Element& element : network.elements) {
    if (!element.is_admittance()) continue;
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
