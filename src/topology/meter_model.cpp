#include "topology/meter_model.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <utility>

#include "base/constants.hpp"
#include "base/median.hpp"
#include "base/names.hpp"
#include "estimate/branch_rows.hpp"
#include "network/branches.hpp"
#include "topology/meter_feeder.hpp"
#include "topology/service_transformers.hpp"

namespace gridid::topology {
namespace {

using recording::MeterSignals;
using Span = network::Radial::Span;

bool are_levels_apart(double a, double b) { return std::abs(a / b - 1) > network::kRegulatorReach; }

/// Turns a feeder into the network that users get: without needless junctions, and with each bus at
/// its own voltage.
class Describer {
 public:
  Describer(const MeterSignals& signals, const MeterFeeder& feeder)
      : signals_(signals),
        feeder_(feeder),
        residuals_(feeder.fit.residuals()),
        fitted_(feeder.fit.posterior()) {
    std::vector<double> gains;
    for (const Index k : signals.customers()) gains.push_back(residuals_.habits().gains(k));
    behind_ = find_service_transformers(feeder, are_levels_apart(base::median(gains), 1));
    find_levels();
    name_junctions();
  }

  [[nodiscard]] Model model() const {
    const network::Network network = kept_network();
    Model model{.nodes = {},
                .admittance = network.admittance(),
                .branches = {},
                .source_bus = network.buses.front().name,
                .source_volts = network.buses.front().volts};
    for (const network::Bus& bus : network.buses) {
      for (const int phase : bus.phases) model.nodes.push_back({bus.name, phase});
      if (bus.is_inferred) model.inferred_buses.push_back(bus.name);
    }
    for (const auto& [edge, from] :
         network::walk_outward(network.buses.size(), network.edges(), 0).steps) {
      Eigen::VectorXcd balanced(network.buses[from].size());
      std::ranges::transform(network.buses[from].phases, balanced.begin(),
                             network::balanced_phasor);
      Branch& branch = model.branches.emplace_back(
          estimate::branch_row(network, network.elements[edge], from, balanced));
      if (!signals_.has_reactive) mark_reactance_assumed(branch);
    }
    for (const Index k : signals_.customers()) {
      if (signals_.terminals[k].is_phasor) continue;
      model.meters.push_back(meter_row(signals_, feeder_.fit, k, levels_[bus_of(k)]));
      model.meters.back().transformer = fitted_.buses[behind_[bus_of(k)]].name;
    }
    return model;
  }

 private:
  [[nodiscard]] std::size_t bus_of(Index terminal) const {
    return residuals_.radial()
        .spans()[residuals_.radial().span_of(residuals_.nodes()[terminal])]
        .bus;
  }

  /// A gain near that of its neighbours is a meter's error, and any other a ratio.
  void find_levels() {
    std::map<std::size_t, std::vector<double>> gains;
    for (const Index k : signals_.customers())
      gains[behind_[bus_of(k)]].push_back(residuals_.habits().gains(k));
    for (const std::size_t transformer : behind_) {
      const double level = transformer == 0 ? 1 : base::median(gains[transformer]);
      levels_.push_back(are_levels_apart(level, 1) ? level : 1);
    }
    for (const Index k : signals_.customers()) {
      const double gain = residuals_.habits().gains(k);
      if (are_levels_apart(gain, levels_[bus_of(k)])) levels_[bus_of(k)] = gain;
    }
  }

  void name_junctions() {
    std::set<std::string> taken;
    for (const network::Bus& bus : fitted_.buses) taken.insert(bus.name);
    int count = 0;
    for (const Span& span : residuals_.radial().spans()) {
      if (span.parent >= 0 && feeder_.held[span.element]) continue;
      std::string& name = fitted_.buses[span.bus].name;
      for (bool is_free = !name.empty(); !is_free; is_free = !taken.contains(name))
        name = fmt::format(
            "{}{}", behind_[span.bus] == span.bus && span.parent >= 0 ? "transformer" : "junction",
            ++count);
    }
  }

  [[nodiscard]] network::Network kept_network() const {
    network::Network network;
    std::vector<std::size_t> places(fitted_.buses.size());
    for (std::size_t bus = 0; bus < places.size(); ++bus) {
      if (bus > 0 && feeder_.held[bus - 1]) continue;
      places[bus] = network.add(fitted_.buses[bus]);
      network.buses.back().volts *= levels_[bus];
    }
    const std::vector<Span>& spans = residuals_.radial().spans();
    std::vector<double> confidences(spans.size(), 1);
    for (std::size_t k = 1; k < spans.size(); ++k) {
      const std::size_t parent = spans[spans[k].parent].bus;
      confidences[k] = confidences[spans[k].parent];
      if (feeder_.held[spans[k].element]) {
        places[spans[k].bus] = places[parent];
        continue;
      }
      network::Element& element = network.elements.emplace_back(fitted_.elements[spans[k].element]);
      // A meter's place is as sure as the junction that it hangs from.
      if (fitted_.buses[spans[k].bus].is_inferred)
        confidences[k] = 1 / (1 + std::exp(-feeder_.fit.worth_of(static_cast<Index>(k)) / 2));
      element.confidence = confidences[k];
      element.from = places[parent];
      element.to = places[spans[k].bus];
      const network::Bus& to = network.buses[element.to];
      element.windings =
          network::line_between(network.buses[element.from].phases, to.phases, to.phases);
      element.turns.setConstant(to.volts / network.buses[element.from].volts);
      const double scale = std::pow(levels_[spans[k].bus], 2);
      // A meter that draws nothing has none, and Y must stay finite.
      constexpr double kLeastShare = 1e-6;
      element.series.diagonal().array() += kLeastShare * element.prior.ohms;
      element.series *= scale;
      element.prior.ohms *= scale;
      for (Matrix& error : element.errors) error *= scale;
    }
    return network;
  }

  static void mark_reactance_assumed(Branch& branch) {
    const auto mark = [](auto& z) {
      z.x_se = base::kInfinite;
      if (z.status == Status::estimated) z.status = Status::partial;
    };
    std::ranges::for_each(branch.impedances, mark);
    if (branch.positive_sequence) mark(*branch.positive_sequence);
    branch.status = network::status_of(branch.impedances);
  }

  const MeterSignals& signals_;
  const MeterFeeder& feeder_;
  const estimate::MeterResiduals& residuals_;
  network::Network fitted_;
  std::vector<std::size_t> behind_;
  std::vector<double> levels_;  ///< of each bus, over the head's
};

}  // namespace

Meter meter_row(const MeterSignals& signals, const estimate::MeterFit& fit, Index terminal,
                double level) {
  const recording::Terminal& one = signals.terminals[terminal];
  const auto [ohms, errors] = fit.supply_at(fit.residuals().nodes()[terminal]);
  const double scale = level * level;
  // Customers without a meter draw when the others do, and about this much of that is mistaken for
  // theirs.
  constexpr double kMistakenShare = 0.1;
  // The power at an instant differs from its mean at all meters alike, so that does not average
  // out.
  constexpr double kByInstants = 0.015;
  const estimate::MeterHabits& habits = fit.residuals().habits();
  const double bias =
      ohms.real() * std::hypot(kMistakenShare * fit.residuals().unmetered_share(),
                               habits.ahead != 0 || habits.behind != 0 ? kByInstants : 0);
  // An assumed reactance is off by about this share, and the resistance makes up for its drop.
  constexpr double kErrorOfAssumed = 0.5;
  const Complex power = signals.powers.col(terminal).mean();
  const double by_reactance =
      signals.has_reactive ? 0 : kErrorOfAssumed * ohms.imag() * std::sin(std::arg(power));
  return {.meter = one.meter,
          .terminal = one.label,
          .phase = one.phase,
          .confidence = one.confidence,
          .supply_ohms = scale * ohms,
          .supply_r_se = scale * std::hypot(errors.real(), bias, by_reactance),
          .supply_x_se = signals.has_reactive ? scale * errors.imag() : base::kInfinite,
          .watts = signals.powers.col(terminal).real().mean()};
}

MeterVerdict judge(const MeterSignals& signals, const estimate::MeterFit& fit,
                   double least_variance) {
  // As factors on a variance.
  constexpr double kClearlyMore = 3;
  constexpr double kFarMore = 16;
  // Per unit. No meter reads finer, and no mean of an interval obeys a power flow better.
  constexpr double kHarmless = 1e-4;
  constexpr Index kShownSamples = 300;
  const estimate::MeterResiduals& residuals = fit.residuals();
  const estimate::MeterHabits& habits = residuals.habits();
  const Eigen::VectorXd variances = habits.variances(signals.customers());
  const double typical = base::median_of(variances);
  MeterVerdict verdict{
      .noise = std::sqrt(std::min(typical, least_variance)),
      .residual = std::sqrt(residuals.errors().cwiseAbs2().mean()),
      .is_explained = typical < kClearlyMore * least_variance + kHarmless * kHarmless};
  if (!verdict.is_explained) {
    verdict.notices.push_back(
        fmt::format("the model leaves {:.1f} times what the powers could explain, so do not trust "
                    "it: look for a "
                    "loop, a regulator or switching within the feeder",
                    std::sqrt(typical / least_variance)));
  }
  std::vector<std::string> misfits;
  for (const Index k : signals.customers()) {
    if (habits.variances(k) > kFarMore * typical + kHarmless * kHarmless)
      misfits.push_back(signals.terminals[k].meter);
  }
  if (!misfits.empty())
    verdict.notices.push_back(
        "far more than the others' noise is left of these, which may be faulty or beside an "
        "unmetered load: " +
        base::name_some(misfits));
  if (residuals.unmetered_share() > estimate::kNotablyUnmetered)
    verdict.notices.push_back(fmt::format("{:.0f}% of what the head delivers passes no other meter",
                                          100 * residuals.unmetered_share()));
  if (habits.ahead != 0 || habits.behind != 0) {
    verdict.notices.push_back(
        fmt::format("the voltages are no means of the powers' intervals: they follow the next "
                    "power by {:.0f}% and the last by {:.0f}%",
                    100 * habits.ahead, 100 * habits.behind));
  }
  for (Index t = 0; t < signals.samples(); t += 1 + signals.samples() / kShownSamples)
    verdict.residuals.push_back({static_cast<std::size_t>(t), signals.times(t),
                                 std::sqrt(residuals.errors().row(t).cwiseAbs2().mean())});
  return verdict;
}

Identification identify_from_meters(MeterSignals signals, const IdentifyOptions& options) {
  const int rounds = affordable_rounds(signals);
  std::vector<int> recorded;
  for (const Index k : signals.customers())
    recorded.push_back(recording::phase_labelled(signals.terminals[k].label));
  MeterSurvey survey(signals, recorded);
  const double least_variance = survey.least_variance();
  MeterFeeder feeder = std::move(survey).learn_feeder(1 + 2 * rounds, options.progress);
  feeder.fit.descend(rounds);
  MeterVerdict verdict = judge(signals, feeder.fit, least_variance);
  Identification found{
      Describer(signals, feeder).model(), {}, options, std::move(verdict.residuals)};
  // The terminals of a meter with several have names, and not records.
  std::map<std::string, int> terminals;
  for (const Meter& meter : found.model.meters) ++terminals[meter.meter];
  for (Meter& meter : found.model.meters)
    meter.recorded_phase =
        terminals[meter.meter] == 1 ? recording::phase_labelled(meter.terminal) : 0;
  IdentifySummary& summary = found.summary;
  summary.samples = signals.samples();
  summary.branches = found.model.branches.size();
  summary.buses = summary.branches + 1;
  summary.nodes = found.model.nodes.size();
  summary.source_bus = found.model.source_bus;
  summary.noise = verdict.noise;
  summary.residual = verdict.residual;
  summary.notices = std::move(verdict.notices);
  std::ranges::copy(signals.notices, std::back_inserter(summary.notices));
  if (!signals.has_reactive)
    summary.notices.emplace_back(
        "without reactive powers that vary on their own, reactances are assumed: a quarter of the "
        "resistance below 1 kV, and 0.8 of it above");
  return found;
}

}  // namespace gridid::topology
