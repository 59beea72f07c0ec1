#include "topology/assemble.hpp"

#include <cmath>
#include <numbers>

#include "estimate/branch_rows.hpp"
#include "linalg/products.hpp"
#include "linalg/sparse_builder.hpp"
#include "network/branches.hpp"

namespace gridid::topology {
namespace {

using network::Bus;
using network::Shunt;

/// The network as users get it: without loads, and such that Y can be solved.
network::Network solvable(network::Network network) {
  // Beside a short-circuit power of more than this, Y would lose the digits of the lines.
  constexpr double kStiffest = 1e16;
  // As OpenDSS does, a millionth of a winding's admittance keeps its voltage to ground finite.
  constexpr double kLeakToGround = 1e-6;
  for (Bus& bus : network.buses) bus.shunt(Shunt::load).resize(0, 0);
  for (network::Element& element : network.elements) {
    Bus& to = network.buses[element.to];
    const double least = to.volts * to.volts / kStiffest;
    if (element.series.diagonal().cwiseAbs().minCoeff() < least)
      element.series.diagonal().array() += 2 * least;
    if (!element.windings.floats()) continue;
    Matrix& leak = to.shunt(Shunt::grounding);
    if (leak.size() == 0) leak.setZero(to.size(), to.size());
    leak.array() += kLeakToGround / element.series.cwiseAbs().maxCoeff();
  }
  return network;
}

SparseMatrix renumbered(const SparseMatrix& y, const NodeList& places, Index size) {
  linalg::SparseBuilder entries;
  for (Index column = 0; column < y.cols(); ++column) {
    for (SparseMatrix::InnerIterator entry(y, column); entry; ++entry) {
      if (entry.row() < column) continue;
      entries.add(places[entry.row()], places[column], entry.value());
      if (entry.row() > column) entries.add(places[column], places[entry.row()], entry.value());
    }
  }
  return entries.matrix(size, size);
}

/// A balanced set that turns the way the bus's phases do.
Eigen::VectorXcd balanced_voltage(const estimate::Problem& problem, const Bus& bus) {
  Eigen::VectorXcd measured = Eigen::VectorXcd::Zero(bus.size());
  for (const estimate::Batch& batch : problem.batches) {
    const Matrix voltage = batch.window.voltages.middleRows(bus.first, bus.size());
    measured += linalg::product(voltage, voltage.row(0).adjoint());
  }
  if (bus.size() < 3) return measured.cwiseQuotient(measured.cwiseAbs().cast<Complex>());
  const Complex turn = std::polar(1.0, std::copysign(2 * std::numbers::pi / 3, measured(1).imag()));
  return Eigen::Vector3cd(1.0, turn, turn * turn);
}

void describe_axes(Sensor& sensor, const Guess& guess, const Bus& bus) {
  sensor.magnitude_noise = sensor.angle_noise = sensor.noise / bus.volts / std::numbers::sqrt2;
  if (guess.devices.empty()) return;
  const estimate::Device& device = guess.devices[&bus - guess.problem.network.buses.data()];
  sensor.angle_noise = device.angle;
  sensor.jitter = device.clock;
  sensor.noise = bus.volts * std::hypot(sensor.magnitude_noise, device.angle, device.clock);
}

std::vector<Sensor> list_sensors(const Guess& guess) {
  const estimate::Problem& problem = guess.problem;
  std::vector<Sensor> sensors;
  const estimate::Gains& gains = problem.gains;
  const estimate::Deviations& noise = problem.batches.front().noise;
  for (const Bus& bus : problem.network.buses) {
    if (bus.is_inferred) continue;
    for (const Quantity quantity : {Quantity::voltage, Quantity::injection}) {
      const bool is_voltage = quantity == Quantity::voltage;
      for (Index node = bus.first; node < bus.first + bus.size(); ++node) {
        Sensor sensor{{bus.name, bus.phases[node - bus.first]},
                      quantity,
                      (is_voltage ? noise.voltage : noise.current)(node)};
        if (const Index channel = node + (is_voltage ? 0 : problem.network.nodes());
            gains.errors.size() > 0) {
          sensor.gain = std::exp(-gains.corrections(channel));
          sensor.ratio_se = gains.errors(channel).real();
          sensor.angle_se = gains.errors(channel).imag();
        }
        if (is_voltage) describe_axes(sensor, guess, bus);
        if (sensor.noise > 0) sensors.push_back(std::move(sensor));
      }
    }
  }
  return sensors;
}

}  // namespace

Assembly assemble(const Guess& guess) {
  const network::Network network = solvable(guess.problem.network);
  const std::vector<Bus>& buses = network.buses;
  const network::OutwardWalk walk =
      network::walk_outward(buses.size(), network.edges(), guess.source);
  Assembly result{.model = {.nodes = guess.nodes,
                            .admittance = renumbered(network.admittance(), guess.places,
                                                     std::ssize(guess.nodes)),
                            .branches = {},
                            .source_bus = buses[guess.source].name,
                            .sensors = list_sensors(guess),
                            .source_volts = buses[guess.source].volts},
                  .roots = walk.roots,
                  .elements = {}};
  for (const Bus& bus : buses) {
    if (bus.is_inferred) result.model.inferred_buses.push_back(bus.name);
  }
  for (const auto& [edge, from] : walk.steps) {
    Branch branch = estimate::branch_row(network, network.elements[edge], from,
                                         balanced_voltage(guess.problem, buses[from]));
    // It names the end that would stay first.
    if (branch.runner_up && branch.runner_up->from == branch.to)
      std::swap(branch.runner_up->from, branch.runner_up->to);
    result.model.branches.push_back(std::move(branch));
    result.elements.push_back(edge);
  }
  return result;
}

}  // namespace gridid::topology
