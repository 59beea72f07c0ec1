#include "simulate/neutrals.hpp"

#include <algorithm>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "base/names.hpp"
#include "linalg/products.hpp"
#include "linalg/sparse_builder.hpp"
#include "network/elements.hpp"

namespace gridid::simulation {
namespace {

std::string bus_named_in(const std::string& node) { return node.substr(0, node.rfind('.')); }

/// The admittance of all elements between the same buses, over the nodes of those buses.
struct Stamp {
  std::map<int, Index> rows;  ///< by the engine's numbers
  Matrix y;

  Index row(int node) {
    const auto [place, is_new] = rows.emplace(node, std::ssize(rows));
    if (is_new) y.conservativeResizeLike(Matrix::Zero(std::ssize(rows), std::ssize(rows)));
    return place->second;
  }

  /// No current enters there. A star point has no admittance left to eliminate.
  void eliminate(Index k) {
    constexpr double kOnlyLeakage = 1e-5;
    if (std::abs(y(k, k)) > kOnlyLeakage * y.diagonal().cwiseAbs().maxCoeff())
      y -= linalg::product(y.col(k), y.row(k) / y(k, k));
  }
};

std::map<std::set<std::string>, Stamp> stamps_of(io::Engine& engine) {
  std::map<std::set<std::string>, Stamp> stamps;
  for (const io::CircuitElement& element : engine.elements()) {
    if (!io::is_passive(element) || !element.enabled) continue;
    Stamp& stamp = stamps[{element.buses.begin(), element.buses.end()}];
    const std::vector<Complex> primitive = engine.primitive(element.name);
    const std::size_t count = element.nodes.size();
    for (std::size_t k = 0; k < primitive.size(); ++k) {
      const auto [i, j] = std::pair(element.nodes[k % count], element.nodes.at(k / count));
      if (i == 0 || j == 0) continue;
      const Index row = stamp.row(i);
      const Index column = stamp.row(j);
      stamp.y(row, column) += primitive[k];
    }
  }
  return stamps;
}

}  // namespace

Neutrals find_neutrals(io::Engine& engine, const io::NodePlan& plan, const io::Network& network) {
  constexpr double kShareOfPhase = 0.25;
  engine.solve_direct();
  const std::vector<int> numbers = io::engine_numbers(engine, plan);
  const Complex* const solved = engine.voltages();
  const auto volts = [&](Index node) { return std::abs(solved[numbers[node]]); };
  std::map<std::string, NodeList> phases;
  std::map<std::string, std::map<int, Index>> others;
  for (Index node = 0; node < std::ssize(plan.kept); ++node) {
    const std::string& name = plan.kept[node];
    if (base::node_named(name)) {
      phases[bus_named_in(name)].push_back(node);
    } else if (network.live[node]) {
      others[bus_named_in(name)][std::stoi(name.substr(name.rfind('.') + 1))] = node;
    }
  }
  Neutrals neutrals;
  for (const auto& [bus, nodes] : phases) {
    const double most = kShareOfPhase * volts(std::ranges::max(nodes, {}, volts));
    for (const auto& [number, other] : others[bus]) {
      for (std::size_t k = 0; k < nodes.size() && volts(other) < most; ++k)
        neutrals.emplace(nodes[k], other);
    }
  }
  return neutrals;
}

Model against_neutrals(io::Engine& engine, const io::NodePlan& plan, const Model& whole,
                       const Neutrals& neutrals) {
  if (neutrals.empty()) return whole;
  std::map<std::set<std::string>, Stamp> stamps = stamps_of(engine);
  const std::vector<int> numbers = io::engine_numbers(engine, plan);
  std::map<int, int> neutral_of;
  std::set<int> references;
  for (const auto& [phase, neutral] : neutrals)
    references.insert(neutral_of[numbers[phase]] = numbers[neutral]);
  Model model{{}, {}, {}, whole.source_bus, {}, whole.source_volts};
  std::map<int, Index> places;
  for (std::size_t node = 0; node < numbers.size(); ++node) {
    if (references.contains(numbers[node])) continue;
    places[numbers[node]] = std::ssize(model.nodes);
    model.nodes.push_back(whole.nodes[node]);
  }

  linalg::SparseBuilder entries;
  for (auto& [buses, stamp] : stamps) {
    // A phase's voltage to ground is its reading plus the neutral's.
    for (const auto& [node, row] : std::map(stamp.rows)) {
      if (!neutral_of.contains(node)) continue;
      const Index neutral = stamp.row(neutral_of[node]);
      stamp.y.row(neutral) += stamp.y.row(row);
      stamp.y.col(neutral) += stamp.y.col(row);
    }
    // Only the step from one neutral to the next matters, so the others are taken as grounded.
    bool has_step = buses.size() < 2;
    for (const auto& [node, row] : stamp.rows) {
      if (!places.contains(node) && !(references.contains(node) && std::exchange(has_step, true)))
        stamp.eliminate(row);
    }
    for (const auto& [i, row] : stamp.rows) {
      for (const auto& [j, column] : stamp.rows) {
        if (places.contains(i) && places.contains(j))
          entries.add(places[i], places[j], (stamp.y(row, column) + stamp.y(column, row)) / 2.0);
      }
    }
  }
  model.admittance = entries.matrix(std::ssize(model.nodes), std::ssize(model.nodes));
  model.branches = network::branches_of(model);
  return model;
}

}  // namespace gridid::simulation
