#include "topology/first_guess.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "base/median.hpp"
#include "gridid/error.hpp"
#include "linalg/products.hpp"
#include "recording/leading_rows.hpp"
#include "topology/angle_filter.hpp"
#include "topology/hidden_buses.hpp"
#include "topology/observability.hpp"
#include "topology/peeling.hpp"
#include "topology/ratio_fit.hpp"
#include "topology/sensor_noise.hpp"
#include "topology/switches.hpp"

namespace gridid::topology {
namespace {

using linalg::product;

/// Lines fitted one by one show the gains of their two voltage sensors as a ratio off 1. So do
/// shunts further on, but alike in all phases, and taps, but never in angle. Returns 0 if nothing
/// shows.
double guess_gain_spread(const std::vector<BusSignals>& buses, const Forest& forest,
                         double to_samples) {
  std::vector<double> offsets;
  for (const Link& link : forest.links) {
    if (!link.is_line() || buses[link.parent].is_inferred) continue;
    Eigen::ArrayXcd own = link.ratio.rowwise().sum().array() - 1;
    const auto phases = static_cast<double>(own.size());
    if (phases > 1) own = ((own - own.mean()) * std::sqrt(phases / (phases - 1))).eval();
    constexpr double kLeastShareOfAngle = 0.02;
    const bool is_tap = own.imag().abs().sum() < kLeastShareOfAngle * own.abs().sum();
    for (const Complex offset : own) offsets.push_back(is_tap ? 0 : std::abs(offset));
  }
  if (offsets.empty()) return 0;
  // A third of the finest class of instrument transformers.
  constexpr double kLeastSpread = 3e-4;
  const double quartile = base::quantile(offsets, 0.25);
  const double by_chance = 30 * forest.noise / to_samples;
  return quartile > std::max(kLeastSpread, by_chance) ? quartile : 0;
}

/// Leaves of a link only what is physical. The fit finds the shunts that made up the rest.
network::Element element_of(const Link& link, const BusSignals& parent, double gain_spread) {
  const Matrix& secondary = link.windings.secondary;
  const Matrix usual =
      product(parent.voltage.leftCols(1), parent.voltage, linalg::As::adjoint).transpose();
  network::Element element{.from = link.parent,
                           .to = link.child,
                           .windings = link.windings,
                           .turns = product(secondary, product(link.ratio, usual))
                                        .cwiseQuotient(product(link.windings.primary, usual))
                                        .real(),
                           .series = linalg::congruence(secondary, link.impedance),
                           .may_tap = link.may_tap,
                           .may_mix = link.mixing > network::kHalfTapStep / 3 + 10 * gain_spread,
                           .prior = {link.ohms, link.resolution},
                           .is_forced = link.is_forced};
  if (const Matrix whole = mixing_for(link.ratio, link.windings, parent.voltage);
      whole.size() > 0) {
    for (Index unit = 0; unit < whole.rows(); ++unit) {
      Index own = 0;
      const double weight = link.windings.primary.row(unit).real().maxCoeff(&own);
      element.turns(unit) = whole(unit, own) / weight;
    }
    element.mixing = whole - element.ratio();
    element.may_mix = true;
  } else if (link.is_line() && (element.turns.array() - 1).abs().maxCoeff() < kSureTap) {
    element.turns.setOnes();
  }
  return element;
}

/// Where rounding is all the noise, the currents have that of Y V, and so far more than V has.
double least_current_noise(double of_voltages) {
  return std::max(of_voltages, std::min(100 * of_voltages, kTraceOfShunts));
}

/// `to_samples` undoes the scaling of the signals to RMS values.
estimate::Problem problem_of(const std::vector<BusSignals>& buses, const Forest& forest,
                             double columns, double to_samples) {
  const Index nodes = recording::count_nodes(buses);
  const double noise = std::max(forest.noise, kFinestFit);
  const Index rows = buses.front().voltage.rows();
  estimate::Problem problem{{}, Mask::Zero(nodes), Mask::Zero(nodes), {}};
  estimate::Batch batch{{Matrix(nodes, rows), Matrix(nodes, rows), columns},
                        {Eigen::VectorXd(nodes), Eigen::VectorXd::Zero(nodes)}};
  for (const BusSignals& bus : buses) {
    const auto own = Eigen::seqN(problem.network.nodes(), bus.size());
    problem.network.add({bus.name, bus.phases, bus.volts, bus.is_inferred});
    problem.hidden(own) = bus.is_inferred;
    problem.unmetered(own) = !bus.is_metered;
    batch.window.voltages(own, Eigen::all) = to_samples * bus.voltage.transpose();
    batch.window.currents(own, Eigen::all) = to_samples * bus.current.transpose();
    batch.noise.voltage(own).setConstant(noise * bus.volts);
    if (bus.is_inferred) continue;
    batch.noise.voltage(own) = bus.voltage_noise.cwiseMax(kFinestFit * bus.volts);
    batch.noise.current(own) = bus.current_noise.cwiseMax(least_current_noise(noise) *
                                                          bus.current.colwise().norm().transpose());
  }
  problem.batches.push_back(std::move(batch));
  const double gain_spread = guess_gain_spread(buses, forest, to_samples);
  problem.gains.voltage_spread = problem.gains.current_spread = gain_spread;
  for (const Link& link : forest.links)
    problem.network.elements.push_back(element_of(link, buses[link.parent], gain_spread));
  return problem;
}

/// The axes of the noise, what drift leaves of the mean, and the spare rows.
void add_texture(estimate::Problem& problem, const Separation& separation,
                 const recording::CompressedRecording& data) {
  estimate::Batch& batch = problem.batches.front();
  batch.steady_weight = batch.most_steady_weight = data.steady_weight;
  // The nodes of inferred buses come last.
  const auto padded = [](const Matrix& rows, Index count) {
    return linalg::stacked(rows, Matrix::Zero(count - rows.rows(), rows.cols()));
  };
  const Index nodes = problem.network.nodes();
  if (std::vector<estimate::Device> devices = separation.devices; !devices.empty()) {
    for (estimate::Device& device : devices) {
      for (const Index node : std::vector(device.channels)) {
        if (separation.mean_currents(node) == 0.0) continue;
        device.channels.push_back(nodes + node);
        // An axis is that of the mean. On what varies, a clock's error has any direction.
        const double variance =
            batch.window.currents.row(node).squaredNorm() / static_cast<double>(data.samples) -
            std::norm(separation.mean_currents(node));
        batch.noise.current(node) = std::hypot(batch.noise.current(node),
                                               device.clock * std::sqrt(std::max(variance, 0.0)));
      }
    }
    batch.noise.axes = axes_of(linalg::stacked(padded(separation.mean_voltages, nodes),
                                               padded(separation.mean_currents, nodes)),
                               devices);
  }
  if (!separation.spare) return;
  const auto& [voltages, currents, samples] = *separation.spare;
  const double to_samples = std::sqrt(static_cast<double>(data.samples));
  problem.spare = {
      {to_samples * padded(voltages, nodes), to_samples * padded(currents, nodes), samples},
      batch.noise};
}

/// The samples were brought to rest only to first order. The rest is a current at each tap that
/// moved, and all of it arrives at the source.
void allow_for_taps(Guess& guess, double to_samples) {
  constexpr double kLeftByTaps = 1e-3;
  // It is as slow as the loads, and so does not average out in their rows.
  constexpr double kLeftAtTap = 3 * kLeftByTaps;
  const network::Network& network = guess.problem.network;
  estimate::Batch& batch = guess.problem.batches.front();
  const network::Bus& source = network.buses[guess.source];
  batch.noise.current.segment(source.first, source.size()) +=
      kLeftByTaps / to_samples *
      batch.window.currents.middleRows(source.first, source.size()).rowwise().norm();
  for (std::size_t k = 0; k < network.elements.size(); ++k) {
    const network::Bus& bus = network.buses[network.elements[k].to];
    if (network.moving_taps(network.elements[k]) > 0)
      batch.noise.current.segment(bus.first, bus.size()).array() +=
          kLeftAtTap / to_samples * guess.flows[k].rowwise().norm().maxCoeff();
  }
}

/// It may if the currents balance far worse than sensors do, or nothing tells whether they do.
bool may_lack_loads(const std::vector<BusSignals>& buses, const Forest& forest, const Noise& noise,
                    bool is_measured) {
  // What the rough ratios of peeling leave of the source's varying current.
  constexpr double kByRatios = 0.02;
  const BusSignals& root = buses[forest.root];
  if (!std::ranges::all_of(buses, &BusSignals::is_metered)) return true;
  if (!is_measured)
    return noise.worst.value_or(1) > kLeastSensorNoise && forest.imbalance > kByRatios;
  return root.current_noise.norm() / root.current.norm() >
         kNoisierAtMost * std::max(forest.noise, kTraceOfShunts);
}

void require_visible_drops(const Forest& forest) {
  if (forest.noise < kLeastSensorNoise || std::ranges::any_of(forest.links, &Link::drop_shows))
    return;
  throw BadFitError(fmt::format("no branch's voltage drop shows above the noise of {:.1e} per "
                                "unit; check that voltages and currents are of the same instants, "
                                "or record for longer",
                                forest.noise),
                    1);
}

}  // namespace

Guess guess_from_phasors(const recording::CompressedRecording& data, const IdentifyOptions& options,
                         int threads) {
  // So many combinations of the samples hold most of every drop, and bound the work.
  constexpr Index kLeadingRows = 384;
  const bool has_many_loads = std::ssize(recording::injecting_nodes(data)) > kMostLoads + 3;
  std::vector<BusSignals> buses =
      has_many_loads ? group_into_buses(leading_rows(data, kLeadingRows)) : group_into_buses(data);
  if (buses.size() < 2)
    throw UnidentifiableError("fewer than two buses have a voltage; record both ends of a branch");
  Guess guess{.problem = {}, .flows = {}, .nodes = data.nodes, .places = {}};
  guess.declared_unmetered = data.unmetered;
  guess.source = find_source(buses, options.source_bus);
  if (!buses[guess.source].carries_current()) buses[guess.source].is_metered = false;
  guess.notices = require_varying_loads(buses, guess.source, data.samples);
  Separation separation = separate_noise(buses, guess.source, data);
  Noise& noise = separation.noise;
  const bool is_measured = !noise.is_rounding();
  if (has_many_loads) {
    noise.samples = buses.front().voltage.rows();
    noise.kept_share = double(noise.samples) / double(data.samples);
  }
  std::optional<AngleFilter> filter;
  if (!separation.devices.empty())
    filter.emplace(buses, noise, guess.source, separation.devices,
                   static_cast<double>(data.samples));
  Forest forest =
      peel(buses, noise, {guess.source, options.hidden_buses, threads, options.progress});
  require_visible_drops(forest);
  if (!is_measured) assume_noise(buses, forest.noise);
  if (buses.back().is_inferred) settle_junctions(buses, noise, forest, guess.nodes);

  if (filter) std::move(*filter).undo(buses, noise, forest);
  const double to_samples = std::sqrt(static_cast<double>(data.samples));
  guess.noise = forest.noise;
  guess.problem = problem_of(buses, forest, static_cast<double>(noise.samples), to_samples);
  if (!is_measured)
    guess.problem.least_dispersion = std::min(1.0, std::pow(kFinestFit / forest.noise, 2));
  add_texture(guess.problem, separation, data);
  guess.devices = std::move(separation.devices);
  guess.problem.may_lack_loads = may_lack_loads(buses, forest, noise, is_measured);
  for (const Link& link : forest.links) {
    guess.flows.emplace_back(
        to_samples *
        product(link.flow, linalg::pseudo_inverse(link.windings.secondary)).transpose());
  }
  for (std::size_t k = 0; k < buses.size(); ++k) {
    std::ranges::copy(buses[k].nodes, std::back_inserter(guess.places));
    if (data.lifts.size() > 0 && !buses[k].is_inferred)
      guess.problem.network.buses[k].lifts = data.lifts(Eigen::all, buses[k].nodes).transpose();
  }
  if (data.lifts.size() > 0) allow_for_taps(guess, to_samples);
  return guess;
}

}  // namespace gridid::topology
