#include "topology/summary.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <string>

#include "base/median.hpp"
#include "base/names.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {
namespace {

bool has_status(const Branch& branch, Status status) {
  return std::ranges::any_of(branch.impedances, [&](const Impedance& entry) {
    return entry.phase_i == entry.phase_j && entry.status == status;
  });
}

std::vector<std::string> dead_nodes(const Guess& guess) {
  std::vector<bool> live(guess.nodes.size(), false);
  for (const Index node : guess.places) live[node] = true;
  std::vector<std::string> names;
  for (std::size_t k = 0; k < live.size(); ++k) {
    if (!live[k]) names.push_back(guess.nodes[k].name());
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

void notice(IdentifySummary& summary, std::string_view text,
            const std::vector<std::string>& names) {
  if (!names.empty())
    summary.notices.push_back(fmt::format("{}: {}", text, base::name_some(names)));
}

void describe_unmeasured(IdentifySummary& summary, const Guess& guess, const Verdict& verdict) {
  constexpr std::size_t kMostNamed = 5;
  // A load so much smaller than another only takes up an error of the model.
  constexpr double kLeastShare = 0.01;
  std::size_t count = 0;
  double further = 0;
  double greatest = 0;
  for (const estimate::UnmeasuredPower& power : verdict.unmeasured) {
    const auto [bus, watts, volt_amperes] = power;
    const std::string& name = guess.problem.network.buses[bus].name;
    if (std::ranges::count(guess.declared_unmetered, name) > 0 || !power.is_steady()) continue;
    greatest = std::max(greatest, volt_amperes);
    if (volt_amperes < kLeastShare * greatest) continue;
    if (count++ >= kMostNamed) {
      further += watts;
      continue;
    }
    if (!summary.unmeasured_current_at) summary.unmeasured_current_at = name;
    summary.notices.push_back(
        fmt::format("about {:.3g} kW that no sensor measures is {} at or beyond {}; the model "
                    "leaves that current open",
                    std::abs(watts) / 1e3, watts > 0 ? "drawn" : "delivered", name));
  }
  if (count > kMostNamed) {
    summary.notices.push_back(
        fmt::format("and {:.3g} kW more at {} further buses", further / 1e3, count - kMostNamed));
  }
}

/// Whatever their cause, the currents' noise shows as the share by which they fail to balance.
void describe_balance(IdentifySummary& summary, const Guess& guess) {
  const network::Bus& source = guess.problem.network.buses[guess.source];
  const estimate::Batch& batch = guess.problem.batches.front();
  const auto own = Eigen::seqN(source.first, source.size());
  const double amperes = source.volts * batch.window.currents(own, Eigen::all).norm() /
                         batch.window.voltages(own, Eigen::all).norm();
  const double imbalance = batch.noise.current(own).maxCoeff() / amperes;
  // The finest class of current transformers.
  if (amperes > 0 && imbalance > std::max(1e-3, 10 * guess.noise)) {
    summary.notices.push_back(
        fmt::format("the currents balance only to {:.2g}%: their sensors are that noisy, or a load "
                    "is unmeasured",
                    100 * imbalance));
  }
}

void describe_angles(IdentifySummary& summary, const Guess& guess) {
  constexpr double kFarNoisier = 10;
  std::vector<double> ratios;
  for (const estimate::Device& device : guess.devices)
    ratios.push_back(std::hypot(device.angle, device.clock) / device.magnitude);
  if (ratios.empty() || base::median(ratios) < kFarNoisier) return;
  summary.notices.push_back(
      fmt::format("the angles are {:.0f} times as noisy as the magnitudes, so the result rests "
                  "mostly on magnitudes and powers",
                  base::median(ratios)));
}

void describe_junctions(IdentifySummary& summary, const Model& model) {
  const std::set<std::string> inferred(model.inferred_buses.begin(), model.inferred_buses.end());
  notice(summary, "junctions without a sensor were inferred", model.inferred_buses);
  if (!inferred.empty()) {
    summary.notices.emplace_back(
        "what lies in series between two buses is one branch, be it lines, switches or a "
        "transformer, and unmeasured dead ends do not show");
    if (std::ranges::none_of(model.branches, [&](const Branch& branch) {
          return inferred.contains(branch.from) && inferred.contains(branch.to);
        })) {
      summary.notices.emplace_back(
          "a loop of three branches can look just like a junction; if every bus has a sensor, give "
          "--no-hidden-buses");
    }
  }
  notice(summary, "a loop of three branches can also be a junction without a sensor",
         on_triangles(model));
}

void describe_statuses(IdentifySummary& summary, const Model& model) {
  std::vector<std::string> inseparable;
  std::vector<std::string> unobservable;
  std::vector<std::string> balanced_only;
  std::vector<std::string> partial;
  std::vector<std::string> bounded;
  std::vector<std::string> doubtful;
  const std::set<std::string> inferred(model.inferred_buses.begin(), model.inferred_buses.end());
  for (const Branch& branch : model.branches) {
    const std::string name = fmt::format("{}-{}", branch.from, branch.to);
    if (branch.confidence.value_or(1) < 0.9) doubtful.push_back(name);
    if (!has_status(branch, Status::unobservable)) {
      if (has_status(branch, Status::bounded)) bounded.push_back(name);
    } else if (inferred.contains(branch.from) || inferred.contains(branch.to)) {
      inseparable.push_back(name);
    } else if (branch.status == Status::unobservable) {
      unobservable.push_back(name);
    } else {
      (has_status(branch, Status::estimated) ? partial : balanced_only).push_back(name);
    }
  }
  notice(summary, "some entries are known only as sums along the way, and are marked unobservable",
         inseparable);
  notice(summary, "unobservable (a dead end, or no varying current), so only stand-ins",
         unobservable);
  notice(summary, "only the positive sequence is known, as no current returns through the ground",
         balanced_only);
  notice(summary, "partly unobservable, as the phases' currents do not all vary independently",
         partial);
  notice(summary, "bounded, as the impedance is below what the data resolves", bounded);
  notice(summary, "placed with less than 90% confidence (branches.csv has the runners-up)",
         doubtful);
  if (3 * doubtful.size() > 2 * model.branches.size()) {
    summary.notices.emplace_back(
        "noise hides most of the topology, and an impedance can then be further off than its "
        "standard error says; record for longer");
  }
}

}  // namespace

void describe(IdentifySummary& summary, const Assembly& assembly, const Guess& guess,
              const Verdict& verdict) {
  const Model& model = assembly.model;
  summary.buses = guess.problem.network.buses.size();
  summary.nodes = model.nodes.size();
  summary.branches = model.branches.size();
  summary.loops = summary.branches + assembly.roots.size() - summary.buses;
  summary.source_bus = model.source_bus;
  summary.noise = guess.noise;
  if (assembly.roots.size() > 1) {
    summary.notices.insert(summary.notices.begin(),
                           fmt::format("the buses form {} separate grids", assembly.roots.size()));
  }
  // Around a loop, an error can be small at every branch and still add up.
  if (summary.noise < kLeastSensorNoise && summary.residual > 3 * kTraceOfShunts) {
    summary.notices.insert(
        summary.notices.begin(),
        fmt::format("more than noise is left: the data is exact, and the model misses its voltages "
                    "by {:.1e} per unit, so some branch is wrong or missing",
                    summary.residual));
  }
  // Twice the noise is beyond what that is known to.
  constexpr double kBeyondDoubt = 4;
  if (summary.noise >= kLeastSensorNoise && verdict.dispersion > kBeyondDoubt) {
    summary.notices.insert(
        summary.notices.begin(),
        fmt::format("more than noise is left, {:.2g} times as much: a branch or a sensor is wrong",
                    std::sqrt(verdict.dispersion)));
  }
  if (!verdict.is_settled) summary.notices.emplace_back("the fit stopped before it had settled");
  describe_unmeasured(summary, guess, verdict);
  describe_balance(summary, guess);
  describe_angles(summary, guess);
  describe_junctions(summary, model);
  describe_statuses(summary, model);
  notice(summary, "no voltage, so joined to nothing", dead_nodes(guess));
  if (summary.skipped_samples > 0) {
    summary.notices.push_back(fmt::format(
        "{} samples were skipped, for values that are missing or bad", summary.skipped_samples));
  }
}

}  // namespace gridid::topology
