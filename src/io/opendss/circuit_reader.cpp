#include "io/opendss/circuit_reader.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <unordered_map>

#include "base/matrix.hpp"
#include "base/names.hpp"
#include "network/elements.hpp"

namespace gridid::io {
namespace {

using Sparse = Eigen::SparseMatrix<Complex>;

/// A conductor numbered above 3 is no phase, so it becomes a bus of its own: `650.4` is `650.n4.1`.
Node model_node(const std::string& name) {
  const std::size_t dot = name.rfind('.');
  return base::node_named(name).value_or(
      Node{name.substr(0, dot) + ".n" + name.substr(dot + 1), 1});
}

/// Kron reduction to the first `kept` nodes. The others must not be joined to each other.
Sparse eliminate_rest(const Sparse& y, Eigen::Index kept) {
  const Eigen::Index rest = y.rows() - kept;
  const Sparse coupling = y.topRightCorner(kept, rest);
  const Eigen::VectorXcd impedances = Eigen::VectorXcd(y.diagonal()).tail(rest).cwiseInverse();
  const Sparse scaled = coupling * impedances.asDiagonal();
  return Sparse(y.topLeftCorner(kept, kept)) - scaled * Sparse(coupling.transpose());
}

std::vector<bool> joined_to(const Sparse& y, std::vector<Eigen::Index> pending) {
  std::vector<bool> joined(y.rows());
  while (!pending.empty()) {
    const Eigen::Index node = pending.back();
    pending.pop_back();
    if (joined[node]) continue;
    joined[node] = true;
    for (Sparse::InnerIterator entry(y, node); entry; ++entry) pending.push_back(entry.row());
  }
  return joined;
}

/// The nodes that a terminal names, which the model has.
std::vector<Node> nodes_at(Engine& engine, const CircuitElement& element, int terminal, int count,
                           const std::set<std::string>& known) {
  const std::string text = engine.property(element.name, fmt::format("bus{}", terminal + 1));
  std::size_t dot = text.find('.');
  std::vector<Node> nodes;
  for (int k = 1; k <= count; ++k) {
    const Node node{
        element.buses[terminal],
        dot == std::string::npos ? k : std::atoi(text.c_str() + dot + 1)};  // NOLINT(cert-err34-c)
    if (dot != std::string::npos) dot = text.find('.', dot + 1);
    if (known.contains(node.name())) nodes.push_back(node);
  }
  return nodes;
}

void add_loads_and_ties(Engine& engine, Model& model) {
  std::set<std::string> known;
  for (const Node& node : model.nodes) known.insert(node.name());
  std::set<std::pair<std::string, std::string>> joined;
  for (const Branch& branch : model.branches) joined.insert(std::minmax(branch.from, branch.to));
  for (const CircuitElement& element : engine.elements()) {
    if (element.kind() == "load" && element.enabled) {
      const std::vector<Node> nodes = nodes_at(engine, element, 0, element.phases, known);
      const Complex power(1e3 * engine.numbers(element.name, "kw").at(0),
                          1e3 * engine.numbers(element.name, "kvar").at(0));
      for (const Node& node : nodes)
        model.loads.push_back({node, power / static_cast<double>(nodes.size()),
                               element.name.substr(element.name.find('.') + 1)});
    }
    if (element.kind() != "line" || element.buses[0] == element.buses[1] ||
        joined.contains(std::minmax(element.buses[0], element.buses[1])))
      continue;
    OpenSwitch tie{element.buses[0], element.buses[1], {}};
    for (const Node& node : nodes_at(engine, element, 0, element.phases, known)) {
      if (known.contains(Node{tie.to, node.phase}.name())) tie.phases.push_back(node.phase);
    }
    std::ranges::sort(tie.phases);
    if (!tie.phases.empty()) model.open_switches.push_back(std::move(tie));
  }
}

void add_locations(Engine& engine, Model& model) {
  std::set<std::string> buses;
  for (const Node& node : model.nodes) buses.insert(node.bus);
  for (const std::string& bus : buses) {
    if (const auto place = engine.location(bus); place && std::isfinite(std::abs(*place)))
      model.locations.push_back({bus, place->real(), place->imag()});
  }
}

}  // namespace

bool is_passive(const CircuitElement& element) {
  static const std::set<std::string> kinds{"line",    "transformer", "autotrans",     "capacitor",
                                           "reactor", "fault",       "gictransformer"};
  return kinds.contains(element.kind());
}

bool is_injector(const CircuitElement& element) {
  static const std::set<std::string> kinds{"vsource",  "isource",     "load",       "generator",
                                           "pvsystem", "storage",     "indmach012", "vccs",
                                           "upfc",     "vsconverter", "gicline",    "windgen"};
  return kinds.contains(element.kind());
}

NodePlan plan_nodes(Engine& engine) {
  const std::vector<CircuitElement> elements = engine.elements();
  const std::vector<std::string> names = engine.node_names();
  const auto is_neutral = [&](int node) { return node > 0 && !base::node_named(names[node - 1]); };
  std::set<int> wired;
  std::set<int> needed;
  for (const CircuitElement& element : elements) {
    std::set<int> neutrals;
    std::ranges::copy_if(element.nodes, std::inserter(neutrals, neutrals.end()), is_neutral);
    if (is_passive(element)) wired.insert(element.nodes.begin(), element.nodes.end());
    // Eliminating a neutral wire would join every bus along it to every other.
    if (is_injector(element) || (is_passive(element) && neutrals.size() > 1)) {
      needed.merge(neutrals);
    }
  }
  wired.erase(0);
  if (wired.empty()) {
    throw InputError(fmt::format(
        "{}: the circuit has no lines or transformers. Give a whole feeder's master file",
        engine.name()));
  }
  NodePlan plan;
  for (const int node : wired) {
    if (is_neutral(node) && !needed.contains(node)) {
      plan.eliminated.insert(names[node - 1]);
    } else {
      plan.kept.push_back(names[node - 1]);
    }
  }
  return plan;
}

std::vector<int> engine_numbers(Engine& engine, const NodePlan& plan) {
  std::unordered_map<std::string, int> number_of;
  int count = 0;
  for (const std::string& name : engine.node_names()) number_of[name] = ++count;
  std::vector<int> numbers;
  numbers.reserve(plan.kept.size());
  for (const std::string& name : plan.kept) numbers.push_back(number_of.at(name));
  return numbers;
}

Network read_network(Engine& engine, const NodePlan& plan) {
  const std::vector<CircuitElement> elements = engine.elements();
  const std::vector<std::string> names = engine.node_names();
  std::unordered_map<std::string, Eigen::Index> row_of;
  Eigen::Index size = 0;
  for (const std::string& name : plan.kept) row_of[name] = size++;
  for (const std::string& name : plan.eliminated) row_of[name] = size++;
  const auto row = [&](const CircuitElement& element, int node) {
    const auto found = row_of.find(names[node - 1]);
    if (found == row_of.end()) {
      throw EngineError(fmt::format("{} ends at the node {}, which the network lacks", element.name,
                                    names[node - 1]));
    }
    return found->second;
  };

  Network network;
  std::vector<Eigen::Triplet<Complex>> entries;
  std::vector<Eigen::Index> sources;
  for (const CircuitElement& element : elements) {
    const std::vector<int>& nodes = element.nodes;
    if (element.kind() == "vsource" && element.enabled) {
      if (network.model.source_bus.empty()) {
        network.model.source_bus = element.buses.front();
        const double base_kv = engine.numbers(element.name, "basekv").at(0);
        // It is between neighbouring phases, of which there may be any number.
        network.model.source_volts =
            1e3 * base_kv /
            (element.phases > 1 ? 2 * std::sin(std::numbers::pi / element.phases) : 1);
      }
      for (const int node : nodes) {
        if (node > 0 && row_of.contains(names[node - 1])) sources.push_back(row(element, node));
      }
    }
    if (!is_passive(element) || !element.enabled) continue;
    const std::vector<Complex> primitive = engine.primitive(element.name);
    for (std::size_t i = 0; i < nodes.size(); ++i) {
      for (std::size_t j = 0; j < nodes.size(); ++j) {
        if (nodes[i] == 0 || nodes[j] == 0) continue;
        entries.emplace_back(row(element, nodes[i]), row(element, nodes[j]),
                             primitive.at(j * nodes.size() + i));
      }
    }
  }
  if (sources.empty()) {
    throw InputError(fmt::format(
        "{}: no line or transformer starts at the source bus '{}'. Check the circuit's bus1",
        engine.name(), network.model.source_bus));
  }
  Sparse whole(size, size);
  whole.setFromTriplets(entries.begin(), entries.end());
  const Sparse y = eliminate_rest(whole, std::ssize(plan.kept));
  // OpenDSS's inverses are symmetric only to rounding, and the files hold one triangle.
  network.model.admittance = 0.5 * (y + Sparse(y.transpose()));
  network.model.admittance.prune([](auto, auto, Complex value) { return value != 0.0; });
  for (const std::string& name : plan.kept) network.model.nodes.push_back(model_node(name));
  network.model.branches = network::branches_of(network.model);
  network.live = joined_to(network.model.admittance, sources);
  return network;
}

Model read_opendss_model(const std::filesystem::path& master) {
  Engine engine(master);
  try {
    Model model = read_network(engine, plan_nodes(engine)).model;
    add_loads_and_ties(engine, model);
    add_locations(engine, model);
    model.circuit = master;
    return model;
  } catch (const EngineError& error) {
    throw InputError(fmt::format("{}: OpenDSS cannot build Y: {}. Correct the circuit",
                                 engine.name(), error.what()));
  }
}

}  // namespace gridid::io
