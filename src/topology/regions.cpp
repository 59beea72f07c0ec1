#include "topology/regions.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "estimate/part.hpp"
#include "estimate/priors.hpp"
#include "estimate/readings.hpp"
#include "linalg/products.hpp"
#include "linalg/share_out.hpp"
#include "network/branches.hpp"
#include "topology/refine.hpp"
#include "topology/relation.hpp"
#include "topology/switches.hpp"

namespace gridid::topology {
namespace {

using estimate::Batch;
using estimate::Problem;
using network::Bus;
using network::Element;

/// The nodes in a region. A fit takes the cube of their number, and a second or two for 600. What a
/// cut loses is that the two sides check each other's sensors, and a tree
/// of exact data needs no such check.
Index region_nodes(const Problem& problem) {
  constexpr double kWhole = 600;
  constexpr double kSmallest = 48;
  const network::Network& network = problem.network;
  const bool is_plain_tree = !network.has_loops() && !problem.hidden.any() &&
                             std::ranges::none_of(network.elements, &Element::is_forced);
  const bool is_exact = typical_noise(problem) < kTraceOfShunts && is_plain_tree &&
                        !problem.may_lack_loads && !problem.gains.are_fitted();
  const double affordable =
      kWhole * std::pow(kWhole / static_cast<double>(problem.network.nodes()), 3);
  return std::lround(is_exact ? kSmallest : std::max(affordable, kSmallest));
}

/// Which buses and elements a region has.
struct Part {
  std::vector<std::size_t> buses;  ///< the last is its top, through which it is fed
  std::vector<std::size_t> elements;
  Index nodes = 0;
  std::size_t stage = 0;  ///< after all that feed into it
  bool is_last = false;   ///< its top is a root, and belongs to it

  void take(const Part& other) {
    buses.insert(buses.end(), other.buses.begin(), other.buses.end());
    elements.insert(elements.end(), other.elements.begin(), other.elements.end());
    nodes += other.nodes;
    stage = std::max(stage, other.stage);
  }
};

/// Never within a loop, and only at a measured bus.
std::vector<Part> cut_into_parts(const network::Network& network, std::size_t source,
                                 Index enough) {
  const std::size_t count = network.buses.size();
  const network::OutwardWalk walk = network::walk_outward(count, network.edges(), source);
  std::vector<network::OutwardWalk::Step> tree;
  std::vector<std::size_t> parent(count, count);
  std::vector<std::size_t> depth(count, 0);
  for (const std::size_t root : walk.roots) parent[root] = root;
  // What hangs from each bus: through a loop, or otherwise.
  std::vector<Part> looped(count);
  std::vector<Part> loose(count);
  std::vector<bool> is_on_loop(count, false);
  for (const auto& step : walk.steps) {
    std::size_t from = step.from;
    std::size_t to = network.elements[step.edge].other(from);
    if (parent[to] == count) {
      parent[to] = from;
      depth[to] = depth[from] + 1;
      tree.push_back(step);
      continue;
    }
    looped[to].elements.push_back(step.edge);
    for (; from != to; to = parent[to]) {
      if (depth[from] > depth[to]) std::swap(from, to);
      is_on_loop[to] = true;
    }
  }
  std::vector<Part> parts;
  for (auto step = tree.rbegin(); step != tree.rend(); ++step) {
    const std::size_t bus = network.elements[step->edge].other(step->from);
    Part& above = (is_on_loop[bus] ? looped : loose)[step->from];
    above.take(std::exchange(loose[bus], {}));
    above.take(std::exchange(looped[bus], {}));
    above.take({{bus}, {step->edge}, network.buses[bus].size()});
    if (is_on_loop[bus] || above.nodes < enough || network.buses[step->from].is_inferred) continue;
    above.buses.push_back(step->from);
    looped[step->from].stage = std::max(looped[step->from].stage, above.stage + 1);
    parts.push_back(std::exchange(above, {}));
  }
  for (const std::size_t root : walk.roots) {
    Part last = std::move(loose[root]);
    last.take(looped[root]);
    last.buses.push_back(root);
    // A root's current checks the last region, so that is not left empty.
    if (last.elements.empty()) {
      const auto fed = std::find_if(parts.rbegin(), parts.rend(),
                                    [&](const Part& part) { return part.buses.back() == root; });
      if (fed == parts.rend()) continue;
      fed->stage = last.stage;
      last = std::move(*fed);
      parts.erase(std::next(fed).base());
    }
    last.is_last = true;
    parts.push_back(std::move(last));
  }
  return parts;
}

class Regions {
 public:
  explicit Regions(Problem& whole) : whole_(whole) {
    verdict_.dispersion = 0;
    whole.gains.corrections.setZero(whole.channels());
    whole.gains.errors.setZero(whole.channels());
  }

  [[nodiscard]] Problem pose(const Part& part) const {
    Problem problem = part_of(whole_, part.buses, part.elements);
    if (!problem.gains.are_fitted()) problem.gains = {};
    for (std::size_t k = 0; k < part.buses.size(); ++k) {
      Bus& bus = problem.network.buses[k];
      if (k + 1 == part.buses.size() && !part.is_last) {
        problem.unmetered.tail(bus.size()) = true;
        for (Batch& batch : problem.batches)
          batch.noise.current.segment(bus.first, bus.size()).setZero();
      } else if (const auto inflow = inflows_.find(part.buses[k]); inflow != inflows_.end()) {
        add_inflow(problem, bus, inflow->second);
      }
    }
    // Not all rivals of the elements at a cut are in the region, so what is known of those stands.
    for (Element& element : problem.network.elements) {
      for (const std::size_t end : {element.from, element.to}) {
        const Bus& bus = problem.network.buses[end];
        if (bus.stray_siemens > 0 || problem.unmetered(bus.first)) element.is_provisional = false;
      }
    }
    return problem;
  }

  /// `posed` is the region as it was before it was compressed and fitted.
  void adopt(const Part& part, Problem posed, Region region) {
    Problem& fitted = region.problem;
    const std::size_t own = part.buses.size() - (part.is_last ? 0 : 1);
    if (!part.is_last) hand_on(part.buses.back(), std::move(posed), region);
    take_sensors(part, fitted, own);
    for (std::size_t k = 0; k < own; ++k)
      whole_.network.buses[part.buses[k]].shunts = fitted.network.buses[k].shunts;
    for (Element& element : fitted.network.elements) {
      element.from = part.buses[element.from];
      element.to = part.buses[element.to];
      elements_.push_back(std::move(element));
    }
    std::ranges::copy(region.verdict.doubts, std::back_inserter(verdict_.doubts));
    for (estimate::UnmeasuredPower power : region.verdict.unmeasured) {
      if (power.bus >= own) continue;
      power.bus = part.buses[power.bus];
      verdict_.unmeasured.push_back(power);
    }
    verdict_.dispersion += region.verdict.dispersion * double(part.elements.size()) /
                           double(whole_.network.elements.size());
    verdict_.is_settled &= region.verdict.is_settled;
  }

  /// A gain that all of a region's voltages share shows only at its top, in the next region.
  Verdict finish() {
    Eigen::VectorXcd& corrections = whole_.gains.corrections;
    const std::vector<Bus>& buses = whole_.network.buses;
    for (auto one = tops_.rbegin(); one != tops_.rend(); ++one) {
      const auto& [part, own] = *one;
      const Bus& top = buses[part->buses.back()];
      const Complex shift = (corrections.segment(top.first, top.size()) - own).mean();
      for (std::size_t k = 0; k + 1 < part->buses.size(); ++k)
        corrections.segment(buses[part->buses[k]].first, buses[part->buses[k]].size()).array() +=
            shift;
    }
    whole_.network.elements = std::move(elements_);
    std::ranges::stable_sort(verdict_.unmeasured, std::greater{},
                             &estimate::UnmeasuredPower::volt_amperes);
    return std::move(verdict_);
  }

 private:
  /// What the regions beyond a bus deliver there, in each batch.
  struct Inflow {
    std::vector<Matrix> currents;
    double error = 0;  ///< as a share of it
  };

  static void add_inflow(Problem& problem, Bus& bus, const Inflow& inflow) {
    double amperes = 0;
    double volts = 0;
    for (std::size_t k = 0; k < problem.batches.size(); ++k) {
      estimate::Window& window = problem.batches[k].window;
      window.currents.middleRows(bus.first, bus.size()) += inflow.currents[k];
      amperes += inflow.currents[k].squaredNorm();
      volts += window.voltages.middleRows(bus.first, bus.size()).squaredNorm();
    }
    const double siemens = std::sqrt(amperes / volts);
    // Shunts that cause no clear drop within a region show in the next one.
    constexpr double kUnseenShunts = 0.05;
    bus.stray_siemens = kUnseenShunts * siemens;
    for (Batch& batch : problem.batches)
      batch.noise.current.segment(bus.first, bus.size()).array() +=
          inflow.error * siemens * bus.volts;
  }

  void hand_on(std::size_t top, Problem posed, const Region& region) {
    posed.network = region.problem.network;
    posed.gains = region.problem.gains;
    const std::size_t last = posed.network.buses.size() - 1;
    const Bus& bus = posed.network.buses[last];
    Inflow& inflow = inflows_[top];
    inflow.currents.resize(posed.batches.size());
    for (std::size_t k = 0; k < posed.batches.size(); ++k) {
      Batch& batch = posed.batches[k];
      batch.loads = region.problem.batches[k].loads;
      const estimate::Likelihood likelihood(posed, batch);
      Matrix& sum = inflow.currents[k];
      if (sum.size() == 0) sum.setZero(bus.size(), batch.window.voltages.cols());
      sum -= outflow(posed.network, likelihood, last);
      // A region's drop is about a hundredth of its voltage, and its current shows no better.
      constexpr double kVoltsPerDrop = 100;
      inflow.error =
          std::max(inflow.error, kVoltsPerDrop * batch.noise.voltage(bus.first) / bus.volts *
                                     std::sqrt(std::max(region.verdict.dispersion, 1.0)));
    }
    inflow.error = std::min(inflow.error, 0.01);
  }

  void take_sensors(const Part& part, const Problem& fitted, std::size_t own) {
    estimate::Gains& gains = whole_.gains;
    const std::vector<std::size_t> buses(part.buses.begin(), part.buses.begin() + Index(own));
    const NodeList nodes = estimate::nodes_of(whole_.network, buses);
    const Index count = std::ssize(nodes);
    if (!fitted.gains.are_fitted()) return;
    for (const auto& [all, some] : {std::pair{&gains.corrections, &fitted.gains.corrections},
                                    std::pair{&gains.errors, &fitted.gains.errors}}) {
      (*all)(nodes) = some->head(count);
      all->tail(whole_.network.nodes())(nodes) = some->segment(fitted.network.nodes(), count);
    }
    if (!part.is_last)
      tops_.emplace_back(&part,
                         fitted.gains.corrections.segment(count, fitted.network.nodes() - count));
  }

  Problem& whole_;
  std::vector<Element> elements_;
  Verdict verdict_;
  std::map<std::size_t, Inflow> inflows_;
  std::vector<std::pair<const Part*, Eigen::VectorXcd>> tops_;
};

}  // namespace

void Region::fit(int threads, const Progress& progress) {
  const estimate::Fit found = refine(problem, threads, progress);
  sharpen_switches(problem, flows_of(problem.network, found.likelihoods));
  verdict = {found.dispersion, found.is_settled};
  verdict.unmeasured = estimate::unmeasured_powers(problem, found.likelihoods);
  const bool leaves_more = is_poor(problem, found);
  for (std::size_t k = 0; k < problem.network.elements.size(); ++k) {
    const Element& element = problem.network.elements[k];
    const double left = std::max(found.unexplained(static_cast<Index>(element.from)),
                                 found.unexplained(static_cast<Index>(element.to)));
    const double drop =
        linalg::product(varying_flow(problem.network, found.likelihoods, k), element.series)
            .norm() /
        drop_noise(problem, element);
    // A drop within the noise is no measure.
    const double doubt = std::sqrt(left / (drop * drop + problem.samples()));
    // Ratios that no regulator has can fit a bus that is in the wrong place.
    const bool is_unreal =
        element.is_line() && (element.ratio() - element.windings.primary).cwiseAbs().maxCoeff() >
                                 2 * network::kRegulatorReach;
    verdict.doubts.push_back(is_unreal ? 1 : !leaves_more ? 0 : std::isfinite(doubt) ? doubt : 1);
  }
}

Verdict fit_by_regions(Problem& problem, std::size_t source, int threads, const Progress& progress,
                       const RegionFitter& fitter) {
  const Index enough = region_nodes(problem);
  if (enough >= problem.network.nodes()) {
    Region whole{std::move(problem)};
    whole.fit(threads, progress);
    problem = std::move(whole.problem);
    return whole.verdict;
  }
  const std::vector<Part> parts = cut_into_parts(problem.network, source, enough);
  std::map<std::size_t, std::vector<const Part*>> stages;
  for (const Part& part : parts) stages[part.stage].push_back(&part);
  Regions all(problem);
  std::size_t done = 0;
  for (const auto& numbered : stages) {
    const std::vector<const Part*>& stage = numbered.second;
    if (progress) progress("fitting", double(done) / double(parts.size()));
    std::vector<Region> regions(stage.size());
    linalg::share_out(stage.size(), threads, [&](std::size_t k) {
      regions[k].problem = all.pose(*stage[k]);
      compress(regions[k].problem);
      if (!fitter) regions[k].fit();
    });
    if (fitter) fitter(regions);
    for (std::size_t k = 0; k < stage.size(); ++k)
      all.adopt(*stage[k], all.pose(*stage[k]), std::move(regions[k]));
    done += stage.size();
  }
  return all.finish();
}

}  // namespace gridid::topology
