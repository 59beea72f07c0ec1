#include "paper/paper_methods.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <set>
#include <utility>

#include "base/stopwatch.hpp"
#include "gridid/error.hpp"
#include "network/elements.hpp"
#include "paper/low_rank.hpp"
#include "paper/tuned_lasso.hpp"
#include "paper/voltage_span.hpp"
#include "recording/buses.hpp"

namespace gridid::paper {
namespace {

FitPenalty penalty_of(const IdentifyOptions& options) {
  if (options.method == Method::ols) return FitPenalty::none;
  const bool is_plain = options.method == Method::lasso || options.penalty == Penalty::lasso;
  return is_plain ? FitPenalty::lasso : FitPenalty::adaptive_lasso;
}

std::vector<linalg::Entry> locate(const std::vector<KnownEntry>& known,
                                  const std::vector<Node>& nodes) {
  std::set<std::string> strangers;
  const auto index_of = [&](const Node& node) {
    const auto found = std::ranges::find(nodes, node);
    if (found == nodes.end()) strangers.insert(node.name());
    return found - nodes.begin();
  };
  std::vector<linalg::Entry> entries;
  for (const KnownEntry& entry : known) {
    const Eigen::Index i = index_of(entry.node_i);
    const Eigen::Index j = index_of(entry.node_j);
    entries.push_back({{std::max(i, j), std::min(i, j)}, entry.siemens});
  }
  if (strangers.empty()) return entries;
  throw InputError(fmt::format(
      "the known entries name nodes that the recording lacks: {}. Spell them as its columns do",
      base::name_some({strangers.begin(), strangers.end()})));
}

/// Least squares with known entries holds a few dense matrices of this size.
void require_room(const IdentifyOptions& options, std::size_t nodes) {
  constexpr std::size_t kMostNumbers = 12'000'000;
  const std::size_t most = kMostNumbers / (nodes * (nodes + 1) / 2);
  if (options.known.size() <= most) return;
  if (options.method != Method::ols && options.method != Method::adaptive_lasso) return;
  throw InputError(fmt::format(
      "{} entries are known, and least squares on {} nodes can hold at most {} fixed. Give fewer, "
      "or use the lasso or the low-rank method",
      options.known.size(), nodes, most));
}

std::vector<Node> pick(const std::vector<Node>& nodes, const std::vector<Eigen::Index>& which) {
  std::vector<Node> picked;
  picked.reserve(which.size());
  for (const Eigen::Index node : which) picked.push_back(nodes[node]);
  return picked;
}

/// An impedance inverts a whole block of Y, so one undetermined entry there spoils the branch.
std::vector<Branch> judged_branches(const Model& model, const std::vector<Node>& untrusted) {
  std::set<std::string> buses;
  for (const Node& node : untrusted) buses.insert(node.bus);
  std::vector<Branch> branches = network::branches_of(model);
  for (Branch& branch : branches) {
    const bool is_open = buses.contains(branch.from) && buses.contains(branch.to);
    branch.status = is_open ? Status::unobservable : Status::estimated;
    for (Impedance& entry : branch.impedances) {
      entry.status = branch.status;
      entry.r_se = entry.x_se = is_open ? std::numeric_limits<double>::infinity()
                                        : std::numeric_limits<double>::quiet_NaN();
    }
  }
  return branches;
}

/// Branches less those of a spanning forest.
std::size_t count_loops(const std::vector<Branch>& branches) {
  std::map<std::string, std::string> joined_to;
  const auto root = [&](std::string bus) {
    while (joined_to.contains(bus)) bus = joined_to.at(bus);
    return bus;
  };
  for (const Branch& branch : branches) {
    const std::string from = root(branch.from);
    if (const std::string to = root(branch.to); to != from) joined_to.emplace(to, from);
  }
  return branches.size() - joined_to.size();
}

void add_cautions(IdentifySummary& summary, const VoltageSpan& span) {
  std::vector<std::string> names;
  for (const Node& node : summary.regression->untrusted) names.push_back(node.name());
  if (!names.empty()) {
    summary.notices.push_back(fmt::format(
        "the data determines no entry of Y, zero or not, between any two of the {} untrusted "
        "nodes: {}",
        names.size(), base::name_some(names)));
  }
  constexpr double kExact = 1e-6;
  if (span.is_noisy || summary.regression->misfit > kExact) {
    summary.notices.emplace_back(
        "Y does not fit exactly: a penalty and noise in the voltages both shrink admittances, the "
        "largest most, and this method cannot say by how much");
  }
  if (summary.loops > summary.buses / 4) {
    summary.notices.emplace_back(
        "Y joins more buses than a feeder does, as every entry that is not exactly zero counts");
  }
  if (summary.skipped_samples > 0) {
    summary.notices.push_back(
        fmt::format("{} samples with a missing value were skipped", summary.skipped_samples));
  }
}

}  // namespace

Identification identify_by_regression(const recording::FoldedRecording& data,
                                      const IdentifyOptions& options, int threads) {
  base::Stopwatch stopwatch;
  const std::vector<Node>& nodes = data.whole.nodes;
  const FitOptions fit_options{.penalty = penalty_of(options),
                               .lambda = options.lambda,
                               .gamma = options.gamma,
                               .known = locate(options.known, nodes),
                               .tolerance = options.tolerance,
                               .threads = threads,
                               .progress = options.progress};
  require_room(options, nodes.size());
  const std::vector<recording::BusSignals> buses = recording::group_into_buses(data.whole);
  if (buses.empty()) throw UnidentifiableError("every voltage is zero; check the sensors");
  const std::string& source = buses[recording::find_source(buses, options.source_bus)].name;
  const recording::Fold all{data.whole.voltages, data.whole.currents};
  const VoltageSpan span = voltage_span(all);

  const bool is_low_rank = options.method == Method::low_rank;
  const auto basis = is_low_rank ? select_basis(all.voltages, span.rank) : NodeList{};
  const StageTime ranking = stopwatch.lap("ranking");
  const bool is_tuned =
      options.lambda && (options.gamma || fit_options.penalty == FitPenalty::lasso);
  const std::vector<recording::Fold> whole{all};
  const std::vector<recording::Fold>& folds = is_tuned ? whole : data.folds;
  AdmittanceFit fit =
      is_low_rank ? fit_low_rank(folds, basis, fit_options) : fit_admittance(folds, fit_options);
  const StageTime fitting = stopwatch.lap("fitting");

  Identification found{{nodes, fit.admittance.sparseView(0, 0), {}, source}, {}, options};
  IdentifySummary& summary = found.summary;
  summary.regression = {
      .lambda = fit.lambda,
      .gamma = fit.gamma,
      .duality_gap = fit.optimality,
      .misfit = std::sqrt(prediction_error(all, fit.admittance)) / all.currents.norm(),
      .basis = pick(nodes, basis),
      .untrusted = pick(nodes, span.tied)};
  found.model.branches = judged_branches(found.model, summary.regression->untrusted);
  summary.samples = data.whole.samples;
  summary.skipped_samples = data.whole.skipped_samples;
  summary.buses = buses.size();
  summary.nodes = nodes.size();
  summary.branches = found.model.branches.size();
  summary.loops = count_loops(found.model.branches);
  summary.rank = span.rank;
  summary.source_bus = source;
  summary.notices = std::move(fit.notices);
  add_cautions(summary, span);
  summary.times = {ranking, fitting, stopwatch.lap("describing")};
  return found;
}

}  // namespace gridid::paper
