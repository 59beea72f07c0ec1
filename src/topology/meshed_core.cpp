#include "topology/meshed_core.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

#include "estimate/part.hpp"
#include "estimate/priors.hpp"
#include "linalg/products.hpp"
#include "network/branches.hpp"
#include "topology/loops.hpp"
#include "topology/neighbourhood.hpp"

namespace gridid::topology {
namespace {

using estimate::Problem;
using linalg::product;
using network::Element;

class Core {
 public:
  Core(Problem& whole, Flows& flows, std::size_t source)
      : whole_(whole), network_(whole.network), flows_(flows) {
    std::vector<bool> is_in(network_.buses.size(), false);
    const network::OutwardWalk walk = network::walk_outward(is_in.size(), network_.edges(), source);
    for (auto step = walk.steps.rbegin(); step != walk.steps.rend(); ++step) {
      const Element& element = network_.elements[step->edge];
      if (element.is_forced || is_in[element.other(step->from)])
        is_in[element.from] = is_in[element.to] = true;
    }
    for (const auto& [edge, from] : walk.steps) {
      const std::size_t to = network_.elements[edge].other(from);
      if (!is_in[from] || !is_in[to]) continue;
      elements_.push_back(edge);
      for (const std::size_t bus : {from, to}) {
        if (place_.emplace(bus, buses_.size()).second) buses_.push_back(bus);
      }
    }
  }

  void rebuild() {
    // A fit takes the cube of the nodes.
    constexpr std::size_t kMostNodes = 600;
    if (elements_.size() < 2 || estimate::nodes_of(network_, buses_).size() > kMostNodes) return;
    Problem core = estimate::part_of(whole_, buses_, elements_);
    take_in_laterals(core);
    const std::vector<std::size_t> kept = contract_twins(core);
    std::vector<std::size_t> between(core.network.elements.size());
    std::iota(between.begin(), between.end(), 0);
    Problem contracted = estimate::part_of(core, kept, between);
    close_loops(contracted);
    Flows found = flows_of(contracted.network, estimate::likelihoods_of(contracted));
    restore_impedances(contracted.network);
    for (std::size_t k = 0; k < found.size(); ++k) {
      Element& element = contracted.network.elements[k];
      element.from = kept[element.from];
      element.to = kept[element.to];
      keep_own(std::move(element), std::move(found[k]));
    }
    network_.elements = std::move(new_elements_);
    flows_ = std::move(new_flows_);
  }

 private:
  static void inject(Problem& core, std::size_t place, const Matrix& current) {
    const network::Bus& bus = core.network.buses[place];
    Index column = 0;
    for (estimate::Batch& batch : core.batches) {
      Matrix& currents = batch.window.currents;
      currents.middleRows(bus.first, bus.size()) += current.middleCols(column, currents.cols());
      column += currents.cols();
    }
  }

  /// Of an element between buses of the core.
  void keep_own(Element element, Matrix flow) {
    element.from = buses_[element.from];
    element.to = buses_[element.to];
    element.is_forced = false;
    element.is_provisional = true;
    new_elements_.push_back(std::move(element));
    new_flows_.push_back(std::move(flow));
  }

  void take_in_laterals(Problem& core) {
    for (std::size_t k = 0; k < network_.elements.size(); ++k) {
      const Element& lateral = network_.elements[k];
      if (place_.contains(lateral.from) && place_.contains(lateral.to)) continue;
      for (const std::size_t end : {lateral.from, lateral.to}) {
        if (place_.contains(end))
          inject(core, place_.at(end), -product(lateral.incidence(end).transpose(), flows_[k]));
      }
      new_elements_.push_back(lateral);
      new_flows_.push_back(flows_[k]);
    }
  }

  /// The two ends of a switch or a regulator are twins: no balance of currents can tell at which a
  /// branch ends. One stands for both, and the other hangs from it until the local search decides.
  /// Returns the buses that are left.
  std::vector<std::size_t> contract_twins(Problem& core) {
    const Neighbourhood near(core);
    std::vector<std::size_t> kept;
    std::vector<std::size_t> host(buses_.size());
    // A dead end is the twin of its host too, so the one with the most current stands for the rest.
    std::vector<std::size_t> by_current(buses_.size());
    std::iota(by_current.begin(), by_current.end(), 0);
    std::ranges::stable_sort(by_current, std::greater{},
                             [&](std::size_t bus) { return near.current(bus).norm(); });
    for (const std::size_t bus : by_current) {
      const network::Bus& own = core.network.buses[bus];
      const auto twin = std::ranges::find_if(kept, [&](std::size_t other) {
        return core.network.buses[other].phases == own.phases && !core.unmetered(own.first) &&
               near.are_twins(bus, other);
      });
      host[bus] = twin == kept.end() ? bus : *twin;
      if (twin == kept.end()) {
        kept.push_back(bus);
        continue;
      }
      Element link = near.plain_element(*twin, bus);
      const Matrix flow = near.current(bus).transpose();
      inject(core, *twin, product(link.ratio().transpose(), flow));
      keep_own(std::move(link), flow);
    }
    std::ranges::sort(kept);
    std::vector<Element> between;
    for (Element element : core.network.elements) {
      const auto [from, to] = std::pair(host[element.from], host[element.to]);
      if (from == to || std::ranges::any_of(between, [&, from = from, to = to](const Element& one) {
            return std::minmax(one.from, one.to) == std::minmax(from, to);
          }))
        continue;
      std::tie(element.from, element.to) = std::pair(from, to);
      between.push_back(element.windings.mixes_phases() || element.mixing.size() > 0
                            ? element
                            : near.plain_element(from, to, element));
    }
    core.network.elements = std::move(between);
    return kept;
  }

  Problem& whole_;
  network::Network& network_;
  Flows& flows_;
  std::vector<std::size_t> buses_;  ///< from the source outward
  std::vector<std::size_t> elements_;
  std::map<std::size_t, std::size_t> place_;
  std::vector<Element> new_elements_;
  Flows new_flows_;
};

}  // namespace

void rebuild_meshed_core(Problem& problem, Flows& flows, std::size_t source) {
  Core(problem, flows, source).rebuild();
}

}  // namespace gridid::topology
