#include "track/meter_update.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <set>
#include <utility>

#include "base/constants.hpp"
#include "base/names.hpp"
#include "base/text.hpp"
#include "gridid/error.hpp"
#include "linalg/products.hpp"
#include "network/branches.hpp"
#include "topology/meter_feeder.hpp"
#include "topology/meter_model.hpp"
#include "topology/service_transformers.hpp"
#include "track/service_moves.hpp"
#include "track/wiring_plan.hpp"

namespace gridid::track {
namespace {

using base::ascii_lowercase;
using recording::MeterSignals;

/// By about this share, records are off in a line's impedance, and in a transformer's.
constexpr double kSpreadOfLine = 0.35;
constexpr double kSpreadOfTransformer = 0.15;

/// Fed from the head's bus, unless it names a source.
Model with_source_of(Model model, const MeterSignals& signals) {
  const std::vector<Index> heads = signals.heads();
  for (const Node& node : model.nodes) {
    if (model.source_bus.empty() && !heads.empty() &&
        ascii_lowercase(node.bus) == ascii_lowercase(signals.terminals[heads.front()].meter))
      model.source_bus = node.bus;
  }
  if (model.source_bus.empty())
    throw InputError(
        "the model names no source, and has no bus with the name of a meter at the head; give a "
        "result folder or a .dss file");
  return model;
}

class MeterUpdater {
 public:
  MeterUpdater(MeterSignals signals, const Model& outdated)
      : signals_(std::move(signals)),
        outdated_(outdated),
        plan_(with_source_of(outdated, signals_)) {
    match_names();
    find_head();
  }

  MeterUpdate run(const Progress& progress) && {
    note_records();
    topology::MeterSurvey survey(signals_, recorded_phases_);
    const double least_variance = survey.least_variance();
    correct_phases();
    if (has_service_transformers()) correct_services(std::move(survey).learn_feeder(1, progress));
    if (progress) progress("fitting", 0.5);
    fit_impedances(least_variance);
    return std::move(found_);
  }

 private:
  [[nodiscard]] const std::string& name_of(std::size_t bus) const {
    return plan_.buses()[bus].name;
  }
  [[nodiscard]] std::size_t bus_of(Index terminal) const {
    return buses_.at(signals_.terminals[terminal].meter);
  }

  void keep_if(std::string_view reason, const auto& is_kept) {
    std::vector<Index> kept;
    std::vector<std::string> others;
    for (Index k = 0; k < signals_.size(); ++k) {
      if (signals_.terminals[k].is_head || is_kept(k)) {
        kept.push_back(k);
      } else {
        others.push_back(signals_.terminals[k].meter);
      }
    }
    signals_.keep(kept);
    if (signals_.customers().size() < 2)
      throw InputError(
          fmt::format("hardly any meter can be used, as {}: {}; name each like its bus or its load",
                      reason, base::name_some(others)));
    if (!others.empty())
      signals_.notices.push_back(
          fmt::format("left out, as {}: {}", reason, base::name_some(others)));
  }

  void match_names() {
    std::map<std::string, std::size_t> named;
    for (std::size_t k = 0; k < plan_.buses().size(); ++k) named[ascii_lowercase(name_of(k))] = k;
    const std::vector<std::size_t> live =
        plan_.buses_from(source_ = named.at(ascii_lowercase(plan_.model().source_bus)));
    const std::set<std::size_t> is_live(live.begin(), live.end());
    std::map<std::string, std::size_t> of_loads;
    for (const Load& load : outdated_.loads) {
      of_loads[ascii_lowercase(load.name)] = named.at(ascii_lowercase(load.node.bus));
      loads_.emplace(ascii_lowercase(load.name), &load);
    }
    named.merge(of_loads);
    for (const recording::Terminal& one : signals_.terminals) {
      if (const auto bus = named.find(ascii_lowercase(one.meter));
          bus != named.end() && is_live.contains(bus->second))
        buses_[one.meter] = bus->second;
    }
    keep_if("the model feeds no bus or load of their name",
            [&](Index k) { return buses_.contains(signals_.terminals[k].meter); });
  }

  /// Without a name that tells, it is behind the last transformer that feeds all the meters.
  void find_head() {
    const std::vector<Index> heads = signals_.heads();
    const bool is_named =
        !heads.empty() && buses_.contains(signals_.terminals[heads.front()].meter);
    std::map<std::size_t, std::size_t> counts;
    for (const Index k : signals_.customers()) {
      for (const std::size_t bus : plan_.path_from(bus_of(k))) ++counts[bus];
    }
    const std::vector<std::size_t> path = plan_.path_from(bus_of(signals_.customers().front()));
    const std::size_t common =
        *std::ranges::max_element(path, {}, [&](std::size_t bus) { return counts[bus]; });
    head_ = is_named ? bus_of(heads.front()) : transformer_of(plan_, common, source_);
    for (const Index k : heads) buses_[signals_.terminals[k].meter] = head_;
    keep_if("the model does not feed them from the head",
            [&](Index k) { return std::ranges::count(plan_.path_from(bus_of(k)), head_) > 0; });
  }

  /// Its load, if that has one phase.
  [[nodiscard]] const Load* load_of(Index terminal) const {
    const std::string name = ascii_lowercase(signals_.terminals[terminal].meter);
    return loads_.count(name) == 1 ? loads_.find(name)->second : nullptr;
  }

  void note_records() {
    const std::vector<int> supplying = plan_.supplying_phases(head_);
    for (const std::vector<Index>& device : signals_.devices()) {
      for (const Index k : device) {
        const NodeList& nodes = plan_.buses()[bus_of(k)].nodes;
        const Load* load = load_of(k);
        const int own = nodes.size() == 1 ? plan_.nodes()[nodes.front()].phase
                        : load != nullptr ? load->node.phase
                                          : recording::phase_labelled(signals_.terminals[k].label);
        const auto node =
            std::ranges::find(nodes, own, [&](Index one) { return plan_.nodes()[one].phase; });
        recorded_phases_.push_back(node == nodes.end() ? 0 : supplying[*node]);
        const recording::Terminal& one = signals_.terminals[k];
        if (!one.is_phasor)
          records_[one.meter] = {device.size() == 1 ? own : 0,
                                 name_of(transformer_of(plan_, bus_of(k), head_))};
      }
    }
  }

  void reconnect(std::size_t bus, const NodeList& nodes) {
    const network::SeriesElement& element = *plan_.feeder_of(bus);
    Corrections::Reconnection move{{name_of(element.from), name_of(bus)}, {}, {}};
    for (const Index node : element.from_nodes) move.before.push_back(outdated_.nodes[node]);
    plan_.reconnect(bus, nodes);
    for (const Index node : nodes) move.after.push_back(plan_.nodes()[node]);
    std::vector<Change>& changes = found_.update.changes;
    if (move.after.front().bus == move.branch.from) {
      changes.push_back(
          {move.branch.from, move.branch.to, ChangeAction::changed, ChangeKind::phase});
    } else {
      changes.push_back({move.branch.from, move.branch.to, ChangeAction::opened, ChangeKind::line});
      changes.push_back(
          {move.after.front().bus, move.branch.to, ChangeAction::closed, ChangeKind::line});
    }
    found_.corrections.reconnections.push_back(std::move(move));
  }

  /// What hangs from one phase of several goes to that on which most of its meters surely are.
  void correct_phases() {
    // One meter must be this sure, against its record.
    constexpr double kLeastLead = 0.8;
    std::vector<Eigen::Array4d> votes(plan_.buses().size(), Eigen::Array4d::Zero());
    for (const Index k : signals_.customers()) {
      for (const std::size_t bus : plan_.path_from(bus_of(k)))
        votes[bus](signals_.terminals[k].phase) += 2 * signals_.terminals[k].confidence - 1;
    }
    const std::vector<int> supplying = plan_.supplying_phases(head_);
    for (const std::size_t bus : plan_.buses_from(head_)) {
      if (bus == head_ || plan_.feeder_of(bus)->from_nodes.size() > 1) continue;
      const NodeList& others = plan_.buses()[plan_.feeder_of(bus)->from].nodes;
      const auto votes_for = [&](Index node) { return votes[bus](supplying[node]); };
      const Index best = std::ranges::max(others, {}, votes_for);
      if (votes_for(best) > votes_for(plan_.feeder_of(bus)->from_nodes.front()) + kLeastLead)
        reconnect(bus, {best});
    }
  }

  [[nodiscard]] bool has_service_transformers() const {
    const std::vector<Index> customers = signals_.customers();
    return 2 * std::ranges::count_if(
                   customers,
                   [&](Index k) { return transformer_of(plan_, bus_of(k), head_) != head_; }) >
           std::ssize(customers);
  }

  void correct_services(const topology::MeterFeeder& feeder) {
    const std::vector<std::size_t> behind = topology::find_service_transformers(feeder, true);
    const estimate::MeterResiduals& residuals = feeder.fit.residuals();
    std::map<std::pair<std::size_t, int>, std::set<std::size_t>> members;
    for (const Index k : signals_.customers())
      members[{behind[residuals.radial()
                          .spans()[residuals.radial().span_of(residuals.nodes()[k])]
                          .bus],
               signals_.terminals[k].phase}]
          .insert(bus_of(k));
    std::vector<ServiceGroup> groups;
    groups.reserve(members.size());
    for (const auto& [key, buses] : members)
      groups.push_back({{buses.begin(), buses.end()}, key.second});
    for (const auto& [bus, nodes] : service_moves(plan_, head_, groups)) reconnect(bus, nodes);
  }

  /// The node of each terminal, as its place at its bus. The legs of a split phase get one each.
  std::vector<Index> place_terminals() {
    const std::vector<int> supplying = plan_.supplying_phases(head_);
    const auto places_for = [&](Index k) {
      std::vector<Index> places;
      for (Index place = 0; const Index node : plan_.buses()[bus_of(k)].nodes) {
        if (supplying[node] == signals_.terminals[k].phase) places.push_back(place);
        ++place;
      }
      return places;
    };
    for (const Index k : signals_.heads()) {
      if (places_for(k).empty())
        throw InputError(fmt::format("the model has no phase {} at its head, {}",
                                     signals_.terminals[k].phase, name_of(head_)));
    }
    keep_if("they are on a phase that the model cannot bring to their bus",
            [&](Index k) { return !places_for(k).empty(); });
    std::vector<Index> all;
    std::map<std::pair<std::string, int>, std::size_t> seen;
    for (Index k = 0; k < signals_.size(); ++k) {
      const std::vector<Index> places = places_for(k);
      all.push_back(places[seen[{signals_.terminals[k].meter, signals_.terminals[k].phase}]++ %
                           places.size()]);
    }
    return all;
  }

  void fit_impedances(double least_variance) {
    NodeList nodes = place_terminals();
    network::Network prior = plan_.network();
    for (Index k = 0; k < signals_.size(); ++k) nodes[k] += prior.buses[bus_of(k)].first;
    std::set<std::size_t> carrying;
    for (const Index k : signals_.customers()) {
      for (std::size_t bus = bus_of(k); bus != head_ && carrying.insert(bus).second;)
        bus = plan_.feeder_of(bus)->from;
    }
    for (const std::size_t bus : carrying) {
      network::Element& element = prior.elements[plan_.place_of_feeder(bus)];
      if (const double spread = spread_of(bus); spread > 0)
        element.errors = {spread * element.series};
    }
    estimate::MeterFit fit(signals_, prior, head_, nodes, {}, true);
    fit.descend(1 + topology::affordable_rounds(signals_));
    describe_impedances(prior, fit.posterior());
    describe_meters(fit, prior);
    topology::MeterVerdict verdict = topology::judge(signals_, fit, least_variance);
    std::ranges::copy(signals_.notices, std::back_inserter(verdict.notices));
    found_.update.summary = {.samples = static_cast<std::size_t>(signals_.samples()),
                             .explained = verdict.is_explained,
                             .noise = verdict.residual,
                             .notices = std::move(verdict.notices)};
    found_.update.residuals = std::move(verdict.residuals);
  }

  [[nodiscard]] double spread_of(std::size_t bus) const {
    const BranchKind kind = plan_.kind_of_feeder(bus);
    return kind == BranchKind::line          ? kSpreadOfLine
           : kind == BranchKind::transformer ? kSpreadOfTransformer
                                             : 0;
  }

  void describe_impedances(const network::Network& prior, const network::Network& posterior) {
    // No length is less than this share of its record.
    constexpr double kLeastFactor = 0.05;
    // A change is listed beyond so many standard errors, and this share.
    constexpr double kSigmas = 3;
    constexpr double kNotable = 0.05;
    // The meters must have narrowed the prior to this share, or the value is only the record's.
    constexpr double kNarrowed = 0.6;
    std::vector<double> errors(prior.elements.size(), base::kInfinite);
    std::map<std::string, std::string> first_feeders;
    for (const Corrections::Reconnection& move : found_.corrections.reconnections)
      first_feeders.emplace(move.branch.to, move.branch.from);
    for (std::size_t k = 0; k < errors.size(); ++k) {
      const network::Element& element = posterior.elements[k];
      if (element.errors.empty()) continue;
      const Matrix& recorded = prior.elements[k].series;
      const double factor = std::max(
          linalg::real_dot(recorded, element.series) / recorded.squaredNorm(), kLeastFactor);
      const double error = element.errors.front().norm() / recorded.norm();
      plan_.scale_impedance(element.to, factor);
      const std::string& to = name_of(element.to);
      found_.corrections.scalings.push_back(
          {{first_feeders.emplace(to, name_of(element.from)).first->second, to}, factor});
      if (error < kNarrowed * spread_of(element.to))
        errors[k] = std::hypot(error / factor, estimate::kErrorOfPower);
      if (std::abs(factor - 1) < std::max(kSigmas * error, kNotable)) continue;
      found_.update.changes.push_back({name_of(element.from), to, ChangeAction::changed,
                                       plan_.kind_of_feeder(element.to) == BranchKind::line
                                           ? ChangeKind::line
                                           : ChangeKind::transformer});
    }
    Model& model = found_.update.model = plan_.model();
    model.sensors.clear();
    for (std::size_t k = 0; k < errors.size(); ++k) {
      for (Impedance& z : model.branches[k].impedances) {
        const bool is_known = std::isfinite(errors[k]);
        z.r_se = is_known ? errors[k] * std::abs(z.ohms.real()) : base::kInfinite;
        z.x_se = is_known ? errors[k] * std::abs(z.ohms.imag()) : base::kInfinite;
        z.status = model.branches[k].status = is_known ? Status::estimated : Status::unobservable;
      }
    }
  }

  void describe_meters(const estimate::MeterFit& fit, const network::Network& network) {
    Model& model = found_.update.model;
    std::map<std::string, int> renamed;
    for (std::size_t k = 0; k < model.nodes.size(); ++k) {
      if (model.nodes[k] == outdated_.nodes[k]) continue;
      found_.corrections.renamings.push_back({outdated_.nodes[k], model.nodes[k].phase});
      renamed[model.nodes[k].bus] = model.nodes[k].phase;
    }
    for (Load& load : model.loads) {
      if (renamed.contains(load.node.bus)) load.node.phase = renamed[load.node.bus];
    }
    model.meters.clear();
    for (const Index k : signals_.customers()) {
      if (signals_.terminals[k].is_phasor) continue;
      const double gain = fit.residuals().habits().gains(k);
      Meter& meter = model.meters.emplace_back(topology::meter_row(
          signals_, fit, k, std::abs(gain - 1) > network::kRegulatorReach ? gain : 1));
      const network::Bus& bus = network.buses[bus_of(k)];
      meter.phase = bus.phases[fit.residuals().nodes()[k] - bus.first];
      meter.transformer = name_of(transformer_of(plan_, bus_of(k), head_));
      std::tie(meter.recorded_phase, meter.recorded_transformer) = records_.at(meter.meter);
      if (bus.size() == 1 || meter.recorded_phase == 0 || meter.recorded_phase == meter.phase)
        continue;
      found_.update.changes.push_back({bus.name, "", ChangeAction::changed, ChangeKind::phase});
      if (const Load* load = load_of(k)) {
        found_.corrections.renamings.push_back({load->node, meter.phase, load->name});
        model.loads[load - outdated_.loads.data()].node.phase = meter.phase;
      }
    }
  }

  MeterSignals signals_;
  const Model& outdated_;
  WiringPlan plan_;
  std::size_t source_ = 0;
  std::size_t head_ = 0;
  std::map<std::string, std::size_t> buses_;  ///< of the meters
  std::multimap<std::string, const Load*> loads_;
  std::vector<int> recorded_phases_;  ///< at the head, for each customer's terminal
  std::map<std::string, std::pair<int, std::string>>
      records_;  ///< each meter's phase and transformer
  MeterUpdate found_;
};

}  // namespace

MeterUpdate update_from_meters(MeterSignals signals, const Model& outdated,
                               const Progress& progress) {
  return MeterUpdater(std::move(signals), outdated).run(progress);
}

}  // namespace gridid::track
