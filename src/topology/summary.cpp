#include "topology/summary.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <string>
#include <string_view>

#include "topology/validation.hpp"

namespace gridid::topology {
namespace {

bool has_status(const Branch& branch, Status status) {
  return std::ranges::any_of(branch.impedances, [&](const Impedance& entry) {
    return entry.phase_i == entry.phase_j && entry.status == status;
  });
}

std::vector<std::string> dead_nodes(const Model& model, const std::vector<recording::Bus>& buses) {
  std::vector<bool> live(model.nodes.size(), false);
  for (const recording::Bus& bus : buses) {
    for (const Eigen::Index node : bus.nodes) live[node] = true;
  }
  std::vector<std::string> names;
  for (std::size_t k = 0; k < live.size(); ++k) {
    if (!live[k]) names.push_back(model.nodes[k].name());
  }
  return names;
}

/// The buses that lie on a loop of three branches.
std::vector<std::string> on_triangles(const Model& model) {
  std::map<std::string, std::set<std::string>> joined;
  for (const Branch& branch : model.branches) {
    joined[branch.from].insert(branch.to);
    joined[branch.to].insert(branch.from);
  }
  std::set<std::string> corners;
  for (const Branch& branch : model.branches) {
    for (const std::string& third : joined[branch.to]) {
      if (joined[branch.from].contains(third)) corners.insert(third);
    }
  }
  return {corners.begin(), corners.end()};
}

std::string in_words(const RegressionSummary& fit) {
  std::string text = fmt::format("misfit     {:.1e} of the currents", fit.misfit);
  if (fit.lambda) {
    text +=
        fmt::format("\npenalty    lambda {:g}{}, solved to a duality gap of {:.1e}", *fit.lambda,
                    fit.gamma ? fmt::format(", gamma {:g}", *fit.gamma) : "", fit.duality_gap);
  }
  if (!fit.basis.empty()) text += fmt::format("\nbasis      {} nodes form Y22", fit.basis.size());
  return text;
}

}  // namespace

void describe(IdentifySummary& summary, const Assembly& assembly,
              const std::vector<recording::Bus>& buses, const Network& network) {
  const Model& model = assembly.model;
  summary.buses = buses.size();
  summary.nodes = model.nodes.size();
  summary.branches = model.branches.size();
  summary.loops = summary.branches + assembly.roots.size() - summary.buses;
  summary.source_bus = model.source_bus;
  summary.noise = network.noise;
  const auto notice = [&](std::string_view text, const std::vector<std::string>& names) {
    if (!names.empty())
      summary.notices.push_back(fmt::format("{}: {}", text, base::name_some(names)));
  };
  if (summary.unmeasured_current_at) {
    summary.notices.push_back(fmt::format(
        "about {:.3g} kW that no sensor measures is {} at or beyond {}; the model leaves that "
        "current open",
        std::abs(network.unbalanced_watts) / 1e3,
        network.unbalanced_watts > 0 ? "drawn" : "delivered", *summary.unmeasured_current_at));
  }
  notice("junctions without a sensor were inferred", model.inferred_buses);
  if (!model.inferred_buses.empty()) {
    summary.notices.emplace_back(
        "what lies in series between two buses is one branch, be it lines, switches or a "
        "transformer, and unmeasured dead ends do not show");
    if (std::ranges::none_of(network.links, [&](const Link& link) {
          return buses[link.child].is_inferred && buses[link.parent].is_inferred;
        })) {
      summary.notices.emplace_back(
          "a loop of three branches can look just like a junction; if every bus has a sensor, give "
          "--no-hidden-buses");
    }
  }
  notice("a loop of three branches can also be a junction without a sensor", on_triangles(model));
  std::set<std::pair<std::string, std::string>> traded;
  for (const Link& link : network.links) {
    if (link.inseparable.any())
      traded.insert(std::minmax(buses[link.child].name, buses[link.parent].name));
  }
  std::vector<std::string> inseparable;
  std::vector<std::string> unobservable;
  std::vector<std::string> partial;
  std::vector<std::string> bounded;
  std::vector<std::string> doubtful;
  for (const Branch& branch : assembly.model.branches) {
    const std::string name = fmt::format("{}-{}", branch.from, branch.to);
    if (branch.confidence.value_or(1) < 0.9) doubtful.push_back(name);
    if (traded.contains(std::minmax(branch.from, branch.to))) {
      inseparable.push_back(name);
    } else if (branch.status == Status::unobservable) {
      unobservable.push_back(name);
    } else if (has_status(branch, Status::unobservable)) {
      partial.push_back(name);
    } else if (has_status(branch, Status::bounded)) {
      bounded.push_back(name);
    }
  }
  notice("some entries are known only as sums along the way, and are marked unobservable",
         inseparable);
  notice("unobservable (a dead end, or no current to ground), so only stand-ins", unobservable);
  notice("partly unobservable, as the phases' currents do not all vary independently", partial);
  notice("bounded, as the impedance is below what the data resolves", bounded);
  notice("placed with less than 90% confidence (branches.csv has the runners-up)", doubtful);
  if (3 * doubtful.size() > 2 * assembly.model.branches.size()) {
    summary.notices.emplace_back(
        "noise hides most of the topology, and an impedance can then be further off than its "
        "standard error says; record for longer");
  }
  notice("no voltage, so joined to nothing", dead_nodes(assembly.model, buses));
  if (assembly.roots.size() > 1) {
    summary.notices.push_back(
        fmt::format("the buses form {} separate grids", assembly.roots.size()));
  }
  if (summary.skipped_samples > 0) {
    summary.notices.push_back(fmt::format(
        "{} samples were skipped, for values that are missing or bad", summary.skipped_samples));
  }
}

void add_notices(IdentifySummary& summary, const JointFit& fit,
                 const std::vector<recording::Bus>& buses, std::size_t source) {
  if (!fit.settled) summary.notices.emplace_back("the joint fit stopped before it had settled");
  if (const auto worst = unexplained_buses(fit); !worst.empty()) {
    summary.notices.push_back(fmt::format(
        "more than noise is left of the voltages at {}: a branch there may be wrong, or a load "
        "unmeasured, so their standard errors are widened",
        recording::name_buses(buses, worst)));
  }
  if (!buses[source].is_metered) return;
  const double imbalance = buses[source].current_noise.norm() / buses[source].current.norm();
  const double voltage_noise = buses[source].voltage_noise.norm() / buses[source].voltage.norm();
  if (imbalance > std::max(1e-3, 10 * voltage_noise)) {
    summary.notices.push_back(
        fmt::format("the currents balance only to {:.2g}%: their sensors are that noisy, or a load "
                    "is unmeasured",
                    100 * imbalance));
  }
}

}  // namespace gridid::topology

namespace gridid {

std::string IdentifySummary::brief() const {
  std::string text = fmt::format(
      "buses      {} ({} nodes), fed from {}\n"
      "branches   {}, {}\n"
      "samples    {}{}\n",
      buses, nodes, source_bus, branches,
      loops == 0 ? "radial" : fmt::format("with {} loop{}", loops, loops == 1 ? "" : "s"), samples,
      rank ? fmt::format(", voltage rank {} of {}", *rank, nodes) : "");
  text += regression
              ? topology::in_words(*regression)
              : fmt::format("residual   {:.1e} per unit, at a noise of {:.1e}", residual, noise);
  for (const std::string& notice : notices) text += "\nnote       " + notice;
  return text;
}

}  // namespace gridid
