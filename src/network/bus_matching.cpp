#include "network/bus_matching.hpp"

#include <algorithm>
#include <complex>
#include <set>
#include <utility>
#include <vector>

#include "base/text.hpp"

namespace gridid::network {
namespace {

using NameSet = std::set<std::string>;
using BusGraph = std::map<std::string, NameSet>;

NameSet node_names_of(const Model& model) {
  NameSet names;
  for (const Node& node : model.nodes) names.insert(node.name());
  return names;
}

void rename_buses(Model& model, const BusNames& names) {
  const auto rename = [&](std::string& bus) {
    if (const auto found = names.find(bus); found != names.end()) bus = found->second;
  };
  for (Node& node : model.nodes) rename(node.bus);
  for (Branch& branch : model.branches) {
    rename(branch.from);
    rename(branch.to);
  }
}

template <class Visit>
void each_admittance(const Model& model, Visit visit) {
  for (Eigen::Index column = 0; column < model.admittance.outerSize(); ++column) {
    for (decltype(Model::admittance)::InnerIterator entry(model.admittance, column); entry;
         ++entry) {
      if (entry.value() != 0.0) visit(entry.row(), column, entry.value());
    }
  }
}

BusGraph bus_graph_of(const Model& model) {
  BusGraph graph;
  for (const Node& node : model.nodes) graph[node.bus];
  each_admittance(model, [&](Eigen::Index i, Eigen::Index j, std::complex<double>) {
    if (model.nodes[i].bus != model.nodes[j].bus)
      graph[model.nodes[i].bus].insert(model.nodes[j].bus);
  });
  return graph;
}

/// OpenDSS also puts names in small letters. Those that the copy has as they are stay.
void restore_names(const Model& original, Model& copy) {
  const BusGraph own = bus_graph_of(copy);
  BusNames originals;
  bool is_changed = false;
  for (const auto& [name, plain] : plain_bus_names(original)) {
    originals[base::ascii_lowercase(plain)] = name;
    is_changed = is_changed || (!own.contains(name) && own.contains(base::ascii_lowercase(plain)));
  }
  if (is_changed) rename_buses(copy, originals);
}

/// For each way that leaves the bus, the nearest of the `wanted` along it.
std::vector<std::string> nearest_by_way(const BusGraph& graph, const std::string& bus,
                                        const NameSet& wanted) {
  std::vector<std::string> found;
  NameSet seen = graph.at(bus);
  seen.insert(bus);
  for (const std::string& start : graph.at(bus)) {
    std::vector<std::string> queue{start};
    std::size_t next = 0;
    for (; next < queue.size() && !wanted.contains(queue[next]); ++next) {
      for (const std::string& further : graph.at(queue[next])) {
        if (seen.insert(further).second) queue.push_back(further);
      }
    }
    if (next < queue.size()) found.push_back(queue[next]);
  }
  return found;
}

/// Where the shortest ways from the first bus to the other two part. Empty if there are none.
std::string fork_of(const BusGraph& graph, const std::string& first, const std::string& second,
                    const std::string& third) {
  BusNames parents{{first, ""}};
  std::vector<std::string> queue{first};
  const auto has_both = [&] { return parents.contains(second) && parents.contains(third); };
  for (std::size_t next = 0; next < queue.size() && !has_both(); ++next) {
    for (const std::string& further : graph.at(queue[next])) {
      if (parents.emplace(further, queue[next]).second) queue.push_back(further);
    }
  }
  if (!has_both()) return "";
  NameSet way;
  for (std::string bus = second; !bus.empty(); bus = parents[bus]) way.insert(bus);
  std::string fork = third;
  while (!way.contains(fork)) fork = parents[fork];
  return fork;
}

/// Kron reduction, the node with the fewest neighbours first, so that a tree stays one.
void eliminate_others(Model& model, const NameSet& kept) {
  using Row = std::map<Eigen::Index, std::complex<double>>;
  constexpr double kRounding = 1e-12;
  std::vector<Row> rows(model.nodes.size());
  each_admittance(model,
                  [&](Eigen::Index i, Eigen::Index j, std::complex<double> y) { rows[i][j] = y; });
  std::vector<Eigen::Index> others;
  std::vector<Eigen::Index> places;
  std::vector<Node> nodes;
  for (const Node& node : model.nodes) {
    const bool is_kept = kept.contains(node.name());
    if (!is_kept) others.push_back(std::ssize(places));
    places.push_back(std::ssize(nodes));
    if (is_kept) nodes.push_back(node);
  }
  while (!others.empty()) {
    std::iter_swap(
        std::ranges::min_element(others, {}, [&](Eigen::Index k) { return rows[k].size(); }),
        others.end() - 1);
    const Eigen::Index k = others.back();
    others.pop_back();
    Row row = std::exchange(rows[k], {});
    const std::complex<double> pivot = row[k];
    row.erase(k);
    // Nothing is left of the last node of a winding that floats.
    const bool floats = std::abs(pivot) <= kRounding * std::abs(model.admittance.coeff(k, k));
    for (const auto& [i, left] : row) {
      rows[i].erase(k);
      if (floats) continue;
      for (const auto& [j, right] : row) rows[i][j] -= left * right / pivot;
    }
  }
  std::vector<Eigen::Triplet<std::complex<double>>> entries;
  for (Eigen::Index i = 0; i < std::ssize(rows); ++i) {
    for (const auto& [j, y] : rows[i]) entries.emplace_back(places[i], places[j], y);
  }
  model.nodes = std::move(nodes);
  model.admittance.resize(std::ssize(model.nodes), std::ssize(model.nodes));
  model.admittance.setFromTriplets(entries.begin(), entries.end());
}

void match_inferred(Model& model, Model& other) {
  const BusGraph ours = bus_graph_of(model);
  const BusGraph theirs = bus_graph_of(other);
  NameSet measured;
  for (const auto& [bus, neighbours] : ours) {
    if (std::ranges::count(model.inferred_buses, bus) == 0) measured.insert(bus);
  }
  const NameSet their_nodes = node_names_of(other);
  const auto is_unmatched = [&](const Node& node) {
    return measured.contains(node.bus) && !their_nodes.contains(node.name());
  };
  if (std::ranges::any_of(model.nodes, is_unmatched)) return;
  BusNames names;
  NameSet taken = measured;
  for (const std::string& bus : model.inferred_buses) {
    if (!ours.contains(bus)) continue;
    const std::vector<std::string> ends = nearest_by_way(ours, bus, measured);
    const std::string fork = ends.size() < 3 ? "" : fork_of(theirs, ends[0], ends[1], ends[2]);
    // No bus of the other can have a name with a line end.
    names[bus] = !fork.empty() && taken.insert(fork).second ? fork : bus + '\n';
  }
  rename_buses(model, names);
  NameSet shared = node_names_of(model);
  std::erase_if(shared, [&](const std::string& name) { return !their_nodes.contains(name); });
  eliminate_others(model, shared);
  eliminate_others(other, shared);
}

}  // namespace

BusNames plain_bus_names(const Model& model) {
  BusNames names;
  NameSet taken;
  const auto is_unusual = [](char c) {
    return !((c >= '0' && c <= '9') || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') ||
             c == '-' || c == '_');
  };
  // Names that can stay have the first claim.
  for (const bool must_change : {false, true}) {
    for (const Node& node : model.nodes) {
      if (names.contains(node.bus) || std::ranges::any_of(node.bus, is_unusual) != must_change)
        continue;
      std::string plain = node.bus;
      std::ranges::replace_if(plain, is_unusual, '_');
      std::string name = plain;
      for (int k = 2; !taken.insert(base::ascii_lowercase(name)).second; ++k)
        name = plain + '_' + std::to_string(k);
      names[node.bus] = name;
    }
  }
  return names;
}

void match_buses(Model& model, Model& truth) {
  const bool both_infer = !model.inferred_buses.empty() && !truth.inferred_buses.empty();
  const auto are_alike = [&] {
    return !both_infer && node_names_of(model) == node_names_of(truth);
  };
  if (!are_alike()) restore_names(model, truth);
  if (!are_alike()) restore_names(truth, model);
  if (are_alike()) return;
  if (!model.inferred_buses.empty())
    match_inferred(model, truth);
  else if (!truth.inferred_buses.empty())
    match_inferred(truth, model);
}

}  // namespace gridid::network
