#include "simulate/homes.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

#include "base/names.hpp"
#include "simulate/random.hpp"

namespace gridid::simulation {
namespace {

std::string bus_of(const std::string& node) { return node.substr(0, node.rfind('.')); }

bool is_transformer(const io::CircuitElement& element) {
  return element.kind() == "transformer" || element.kind() == "autotrans";
}

class Placer {
 public:
  Placer(io::Engine& engine, const io::NodePlan& plan)
      : engine_(engine), plan_(plan), elements_(engine.elements()) {
    numbers_ = io::engine_numbers(engine, plan);
    for (std::size_t node = 0; node < plan.kept.size(); ++node) {
      by_name_[plan.kept[node]] = node;
      by_number_[numbers_[node]] = node;
    }
    group_.resize(engine.node_names().size() + 1);
    std::iota(group_.begin(), group_.end(), 0);
    for (const io::CircuitElement& element : elements_) {
      if (element.enabled) join_conductors(element);
    }
  }

  /// Each phase of each load, with as many homes as draw half its rating on average.
  std::vector<Site> at_loads(double home_kw) {
    std::vector<Site> sites;
    for (const io::CircuitElement& load : elements_) {
      if (load.kind() != "load" || !load.enabled) continue;
      const double kw = engine_.numbers(load.name, "kw").at(0) / load.phases;
      const bool delta = engine_.property(load.name, "conn").starts_with('d');
      const double homes = std::clamp(std::round(kw / (2 * home_kw)), 1.0, double{kMostHomes});
      for (int phase = 0; phase < load.phases && kw > 0; ++phase) {
        const int back = load.nodes[delta ? (phase + 1) % load.conductors : load.conductors - 1];
        const auto node = kept(load.nodes[phase]);
        if (!node || (back != 0 && !kept(back))) continue;
        auto site = back == 0 ? site_at(*node) : Site{*node, kept(back)};
        if (site) sites.push_back({site->node, site->other, static_cast<int>(homes)});
      }
    }
    return sites;
  }

  /// Every phase but the terminals of sources, switches and regulators.
  std::vector<Site> as_in_paper() {
    std::set<std::string> regulated;
    for (const io::CircuitElement& element : elements_) {
      if (element.kind() == "regcontrol") {
        regulated.insert(engine_.property(element.name, "transformer"));
      }
    }
    std::set<int> barred;
    for (const io::CircuitElement& element : elements_) {
      if (element.kind() == "vsource" || is_switch(element) || is_regulator(element, regulated)) {
        barred.insert(element.nodes.begin(), element.nodes.end());
      }
    }
    std::vector<Site> sites;
    for (std::size_t node = 0; node < plan_.kept.size(); ++node) {
      if (barred.contains(numbers_[node]) || !base::node_named(plan_.kept[node])) continue;
      const auto site = site_at(node);
      if (site && !barred.contains(numbers_[site->other.value_or(node)])) {
        sites.push_back({site->node, site->other});
      }
    }
    return sites;
  }

  Site from_row(const HomesRow& row, const std::vector<std::string>& profile_names) {
    const auto named = [&](const std::string& name) {
      if (by_name_.contains(name)) return by_name_.at(name);
      throw InputError(fmt::format("{}: {} has no node '{}'. Write a node of it as bus.phase",
                                   row.place, engine_.name(), name));
    };
    const std::size_t node = named(row.node);
    auto site = row.other.empty() ? site_at(node) : Site{node, named(row.other)};
    if (!site || site->other == node) {
      throw InputError(
          fmt::format("{}: the current at {} has no way back. Name two phases, as in {}.1.2",
                      row.place, row.node, bus_of(row.node)));
    }
    site->homes = row.homes;
    site->profile = row.profile;
    if (!row.profile.empty() && std::ranges::count(profile_names, row.profile) == 0) {
      throw InputError(
          fmt::format("{}: there is no profile '{}'. Give profiles that hold it, or clear the cell",
                      row.place, row.profile));
    }
    return *site;
  }

 private:
  [[nodiscard]] std::optional<std::size_t> kept(int number) const {
    if (!by_number_.contains(number)) return std::nullopt;
    return by_number_.at(number);
  }

  int group_of(int node) {
    while (group_[node] != node) node = group_[node] = group_[group_[node]];
    return node;
  }

  /// Groups the nodes that metal joins. Those in the group of node 0 have a ground reference.
  void join_conductors(const io::CircuitElement& element) {
    const auto join = [&](int a, int b) {
      const int group = group_of(element.nodes[a]);
      group_[group] = group_of(element.nodes[b]);
    };
    const int count = element.conductors;
    if (is_transformer(element)) {
      const std::string connections = engine_.property(element.name, "conns");
      std::size_t at = 0;
      for (int winding = 0; winding < element.terminals; ++winding) {
        at = connections.find_first_of("wdsl", at);
        // A delta winding has a last conductor that it does not use.
        const bool spare = element.phases > 2 && connections.at(at) == 'd';
        at = connections.find(',', at);
        for (int k = 1; k < count - (spare ? 1 : 0); ++k)
          join(winding * count, winding * count + k);
      }
    } else if (element.terminals == 2 && (element.kind() == "line" || element.kind() == "reactor" ||
                                          element.kind() == "vsource")) {
      for (int k = 0; k < count; ++k) join(k, count + k);
    } else if (element.kind() == "capacitor" && element.buses.front() != element.buses.back()) {
      for (int k = 0; k < count; ++k) join(k, count + k);
    }
  }

  /// To ground, or else to the bus's next phase. Nothing if there is neither.
  std::optional<Site> site_at(std::size_t node) {
    const auto phase = base::node_named(plan_.kept[node]);
    if (!phase || group_of(numbers_[node]) == group_of(0)) return Site{node, std::nullopt};
    for (const int ahead : {0, 1}) {
      const auto next = by_name_.find(Node{phase->bus, (phase->phase + ahead) % 3 + 1}.name());
      if (next != by_name_.end()) return Site{node, next->second};
    }
    return std::nullopt;
  }

  bool is_switch(const io::CircuitElement& element) {
    if (element.kind() != "line") return false;
    const std::string marked = engine_.property(element.name, "switch");
    return marked.starts_with('y') || marked.starts_with('t');
  }

  bool is_regulator(const io::CircuitElement& element, const std::set<std::string>& regulated) {
    if (!is_transformer(element)) return false;
    const std::vector<double> kv = engine_.numbers(element.name, "kvs");
    return regulated.contains(element.name.substr(element.name.find('.') + 1)) ||
           (kv.size() == 2 && kv[0] == kv[1]);
  }

  io::Engine& engine_;
  const io::NodePlan& plan_;
  std::vector<io::CircuitElement> elements_;
  std::vector<int> numbers_;
  std::map<std::string, std::size_t> by_name_;
  std::map<int, std::size_t> by_number_;
  std::vector<int> group_;
};

}  // namespace

std::vector<Site> place_homes(io::Engine& engine, const io::NodePlan& plan,
                              const SimulateOptions& options, double home_kw,
                              const std::vector<std::string>& profile_names) {
  Placer placer(engine, plan);
  std::vector<Site> sites;
  if (options.placement == Placement::table) {
    for (const HomesRow& row : read_homes_table(options.homes_table)) {
      const Site site = placer.from_row(row, profile_names);
      if (site.homes > 0) sites.push_back(site);
    }
    return sites;
  }
  const bool paper = options.placement == Placement::paper;
  sites = paper ? placer.as_in_paper() : placer.at_loads(home_kw);
  if (sites.empty()) {
    throw InputError(fmt::format("{}: {}", engine.name(),
                                 paper ? "every node is the terminal of a source, switch or "
                                         "regulator. Place the homes with a table"
                                       : "the circuit has no loads to put homes at. Place them as "
                                         "in the paper, or with a table (--homes)"));
  }
  if (paper || options.homes_per_node) {
    const HomesPerNode range = options.homes_per_node.value_or(HomesPerNode{});
    Random random = random_for(RandomUse::homes, options.seed);
    for (Site& site : sites)
      site.homes = std::uniform_int_distribution(range.least, range.most)(random);
    std::erase_if(sites, [](const Site& site) { return site.homes == 0; });
  }
  return sites;
}

std::vector<HomesRow> table_of(const std::vector<Site>& sites, const io::NodePlan& plan) {
  std::vector<HomesRow> rows;
  rows.reserve(sites.size());
  for (const Site& site : sites) {
    rows.push_back({.node = plan.kept[site.node],
                    .other = site.other ? plan.kept[*site.other] : "",
                    .homes = site.homes,
                    .profile = site.profile});
  }
  return rows;
}

}  // namespace gridid::simulation
