#include "track/wiring_plan.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "gridid/error.hpp"
#include "linalg/products.hpp"
#include "linalg/sparse_builder.hpp"
#include "network/radial.hpp"

namespace gridid::track {

WiringPlan::WiringPlan(Model model)
    : model_(std::move(model)),
      parts_(network::split_into_elements(model_)),
      feeders_(parts_.buses.size(), parts_.series.size()) {
  for (std::size_t k = 0; k < parts_.series.size(); ++k) {
    const network::SeriesElement& element = parts_.series[k];
    if (std::exchange(feeders_[element.to], k) < k) {
      throw InputError(fmt::format(
          "the model has a loop through {}-{}, and meters can correct only a radial one; open it",
          parts_.buses[element.from].name, parts_.buses[element.to].name));
    }
    kinds_.push_back(network::describe(element, model_.nodes).kind);
  }
}

const network::SeriesElement* WiringPlan::feeder_of(std::size_t bus) const {
  return feeders_[bus] < parts_.series.size() ? &parts_.series[feeders_[bus]] : nullptr;
}

std::vector<std::size_t> WiringPlan::path_from(std::size_t bus) const {
  std::vector<std::size_t> path{bus};
  while (const network::SeriesElement* element = feeder_of(path.back()))
    path.push_back(element->from);
  return path;
}

std::vector<std::size_t> WiringPlan::buses_from(std::size_t top) const {
  std::vector<std::vector<std::size_t>> fed(parts_.buses.size());
  for (const network::SeriesElement& element : parts_.series)
    fed[element.from].push_back(element.to);
  std::vector<std::size_t> order{top};
  for (std::size_t k = 0; k < order.size(); ++k)
    std::ranges::copy(fed[order[k]], std::back_inserter(order));
  return order;
}

std::vector<int> WiringPlan::supplying_phases(std::size_t head) const {
  const network::Network all = network();
  const Matrix shares = network::Radial(all, head).shares_of_supply(all);
  std::vector<int> phases(model_.nodes.size(), 0);
  for (Index column = 0; const network::BusNodes& bus : parts_.buses) {
    for (const Index node : bus.nodes) {
      Index most = 0;
      if (shares.col(column++).cwiseAbs().maxCoeff(&most) > 0)
        phases[node] = all.buses[head].phases[most];
    }
  }
  return phases;
}

void WiringPlan::reconnect(std::size_t bus, const NodeList& from_nodes) {
  network::SeriesElement& element = parts_.series[feeders_[bus]];
  const int before = model_.nodes[element.from_nodes.front()].phase;
  element.from = parts_.bus_of[from_nodes.front()];
  element.from_nodes = from_nodes;
  for (const std::size_t beyond : buses_from(bus)) {
    const NodeList& own = parts_.buses[beyond].nodes;
    const NodeList& feeding = feeder_of(beyond)->from_nodes;
    if (own.size() == 1 && feeding.size() == 1 && model_.nodes[own.front()].phase == before)
      model_.nodes[own.front()].phase = model_.nodes[feeding.front()].phase;
  }
}

void WiringPlan::scale_impedance(std::size_t bus, double factor) {
  network::SeriesElement& element = parts_.series[feeders_[bus]];
  element.series /= factor;
  element.stamp /= factor;
}

network::Network WiringPlan::network() const {
  network::Network all = network::network_of(parts_, model_.nodes);
  for (network::Element& element : all.elements) {
    // A sweep needs a unit for each phase, and an impedance.
    const Matrix onto = element.windings.secondary.transpose();
    element.series = linalg::congruence(onto, network::impedance_of(element.series));
    element.form = network::Form::impedance;
    element.mixing = linalg::product(onto, element.mixing);
    element.windings = {.primary = 0 * element.mixing,
                        .secondary = Matrix::Identity(onto.rows(), onto.rows())};
    element.turns.setOnes(onto.rows());
  }
  return all;
}

Model WiringPlan::model() const {
  Model model = model_;
  linalg::SparseBuilder y;
  const auto stamp = [&](const NodeList& nodes, const Matrix& block) {
    for (Index k = 0; k < block.size(); ++k) {
      if (block(k) != 0.0) y.add(nodes[k % block.rows()], nodes[k / block.rows()], block(k));
    }
  };
  for (const network::BusNodes& bus : parts_.buses) stamp(bus.nodes, bus.shunt);
  model.branches.clear();
  for (const network::SeriesElement& element : parts_.series) {
    stamp(element.nodes(), element.stamp);
    model.branches.push_back(network::describe(element, model.nodes));
  }
  const SparseMatrix all = y.matrix(std::ssize(model.nodes), std::ssize(model.nodes));
  model.admittance = 0.5 * (all + SparseMatrix(all.transpose()));
  return model;
}

}  // namespace gridid::track
