#include "estimate/part.hpp"

#include <algorithm>
#include <map>

#include "linalg/sparse_builder.hpp"

namespace gridid::estimate {
namespace {

std::size_t place_in(const std::vector<std::size_t>& some, std::size_t one) {
  return std::ranges::find(some, one) - some.begin();
}

/// The axes that touch these channels, on those alone.
SparseMatrix axes_at(const SparseMatrix& axes, const std::vector<Index>& channels) {
  if (axes.cols() == 0) return {};
  std::vector<Index> row_of(axes.rows(), -1);
  for (Index k = 0; k < std::ssize(channels); ++k) row_of[channels[k]] = k;
  linalg::SparseBuilder kept;
  Index count = 0;
  for (Index k = 0; k < axes.cols(); ++k) {
    bool touches = false;
    for (SparseMatrix::InnerIterator part(axes, k); part; ++part) {
      if (row_of[part.row()] < 0) continue;
      kept.add(row_of[part.row()], count, part.value());
      touches = true;
    }
    if (touches) ++count;
  }
  return kept.matrix(std::ssize(channels), count);
}

network::State state_of(const network::State& whole, const std::vector<std::size_t>& buses,
                        const std::vector<std::size_t>& elements) {
  network::State part;
  for (std::size_t k = 0; k < elements.size(); ++k) {
    if (const auto tap = whole.taps.find(elements[k]); tap != whole.taps.end())
      part.taps[k] = tap->second;
    if (whole.open.contains(elements[k])) part.open.insert(k);
  }
  for (std::size_t k = 0; k < buses.size(); ++k) {
    if (whole.banks_off.contains(buses[k])) part.banks_off.insert(k);
  }
  return part;
}

}  // namespace

NodeList nodes_of(const network::Network& network, const std::vector<std::size_t>& buses) {
  NodeList nodes;
  for (const std::size_t bus : buses) {
    for (Index p = 0; p < network.buses[bus].size(); ++p)
      nodes.push_back(network.buses[bus].first + p);
  }
  return nodes;
}

Problem part_of(const Problem& whole, const std::vector<std::size_t>& buses,
                const std::vector<std::size_t>& elements) {
  const NodeList nodes = nodes_of(whole.network, buses);
  Problem part{{}, whole.hidden(nodes), whole.unmetered(nodes), {}};
  part.least_dispersion = whole.least_dispersion;
  part.may_lack_loads = whole.may_lack_loads;
  if (whole.unclocked.any()) part.unclocked = whole.unclocked(nodes);
  part.network.charging_per_ohm = whole.network.charging_per_ohm;
  for (const std::size_t bus : buses) part.network.add(whole.network.buses[bus]);
  for (const std::size_t k : elements) {
    network::Element& element = part.network.elements.emplace_back(whole.network.elements[k]);
    element.from = place_in(buses, element.from);
    element.to = place_in(buses, element.to);
  }
  std::vector<Index> currents = nodes;
  Index row = whole.network.nodes();
  for (const auto& [element, phase] : whole.flow_sensors) {
    if (const std::size_t place = place_in(elements, element); place < elements.size()) {
      part.flow_sensors.push_back({place, phase});
      currents.push_back(row);
    }
    ++row;
  }
  std::vector<Index> channels = nodes;
  for (const Index current : currents) channels.push_back(whole.network.nodes() + current);
  part.gains.voltage_spread = whole.gains.voltage_spread;
  part.gains.current_spread = whole.gains.current_spread;
  if (whole.gains.corrections.size() > 0)
    part.gains.corrections = whole.gains.corrections(channels);
  const auto part_of_batch = [&](const Batch& batch) -> Batch {
    const auto& [window, noise, loads, state, weights, steady_weight, raised_by, most_weight] =
        batch;
    return {
        {window.voltages(nodes, Eigen::all), window.currents(currents, Eigen::all), window.samples},
        {noise.voltage(nodes), noise.current(currents), {}, axes_at(noise.axes, channels)},
        loads.size() > 0 ? Eigen::VectorXd(loads(nodes)) : loads,
        state_of(state, buses, elements),
        weights,
        steady_weight,
        raised_by,
        most_weight};
  };
  for (const Batch& batch : whole.batches) part.batches.push_back(part_of_batch(batch));
  if (whole.spare) part.spare = part_of_batch(*whole.spare);
  return part;
}

void compress(Problem& problem) {
  if (problem.spare) problem.spare->window = problem.spare->window.compressed(false);
  for (Batch& batch : problem.batches) {
    if (batch.weights.size() == 0) batch.window = batch.window.compressed(batch.noise.has_axes());
  }
}

}  // namespace gridid::estimate
