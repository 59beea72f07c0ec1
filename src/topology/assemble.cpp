#include "topology/assemble.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "base/matrix.hpp"
#include "network/branches.hpp"
#include "topology/observability.hpp"

namespace gridid::topology {
namespace {

using Entries = std::vector<Eigen::Triplet<Complex>>;

void stamp(Entries& entries, const recording::Bus& rows, const recording::Bus& columns,
           const Matrix& block) {
  for (Eigen::Index i = 0; i < block.rows(); ++i) {
    for (Eigen::Index j = 0; j < block.cols(); ++j) {
      if (block(i, j) != 0.0) entries.emplace_back(rows.nodes[i], columns.nodes[j], block(i, j));
    }
  }
}

Eigen::SparseMatrix<Complex> admittance(Eigen::Index size, const std::vector<recording::Bus>& buses,
                                        const Network& network) {
  Entries entries;
  for (std::size_t k = 0; k < buses.size(); ++k) {
    stamp(entries, buses[k], buses[k], network.shunts[k]);
  }
  for (const Link& link : network.links) {
    const recording::Bus& child = buses[link.child];
    const recording::Bus& parent = buses[link.parent];
    const Matrix own = recording::phase_selector(link.phases, child.phases);
    const Matrix series = linalg::pseudo_inverse(link.impedance);
    const Matrix across = -own.transpose() * series * link.ratio;
    stamp(entries, child, child, own.transpose() * series * own);
    stamp(entries, child, parent, across);
    stamp(entries, parent, child, across.transpose());
    stamp(entries, parent, parent, link.ratio.transpose() * series * link.ratio);
  }
  Eigen::SparseMatrix<Complex> y(size, size);
  y.setFromTriplets(entries.begin(), entries.end());
  const Eigen::SparseMatrix<Complex> lower = y.triangularView<Eigen::Lower>();
  const Eigen::SparseMatrix<Complex> below = y.triangularView<Eigen::StrictlyLower>();
  return lower + Eigen::SparseMatrix<Complex>(below.transpose());
}

/// The same branch seen from its other end: T^-1, and Z referred through it.
Link reversed(const Link& link, const std::vector<recording::Bus>& buses) {
  const recording::Bus& parent = buses[link.parent];
  Link back = link;
  std::swap(back.child, back.parent);
  back.phases.clear();
  for (Eigen::Index p = 0; p < parent.size(); ++p) {
    if (link.ratio.col(p).norm() > 1e-3 * link.ratio.norm())
      back.phases.push_back(parent.phases[p]);
  }
  const Matrix inverse =
      linalg::pseudo_inverse(link.ratio * recording::phase_selector(parent.phases, back.phases));
  back.ratio = inverse * recording::phase_selector(link.phases, buses[link.child].phases);
  back.impedance = inverse * link.impedance * inverse.transpose();
  for (Matrix& error : back.impedance_errors) error = inverse * error * inverse.transpose();
  back.uninformed_error *= inverse.squaredNorm() / static_cast<double>(inverse.rows());
  return back;
}

/// A balanced set that turns the way the bus's phases do.
Eigen::VectorXcd balanced_voltage(const recording::Bus& bus) {
  const Eigen::VectorXcd measured = (bus.voltage.col(0).adjoint() * bus.voltage).transpose();
  if (bus.size() < 3) return measured.cwiseQuotient(measured.cwiseAbs().cast<Complex>());
  const Complex turn = std::polar(1.0, std::copysign(2 * std::numbers::pi / 3, measured(1).imag()));
  return Eigen::Vector3cd(1.0, turn, turn * turn);
}

/// A switch could pass more than 100 GVA into a short circuit; no length of line can.
bool conducts_like_switch(const Link& link, const recording::Bus& to) {
  constexpr double kSwitchVoltAmperes = 1e11 / 3;
  return link.impedance.cwiseAbs().maxCoeff() < to.volts * to.volts / kSwitchVoltAmperes;
}

Branch describe(const Link& link, const std::vector<recording::Bus>& buses) {
  Branch branch;
  branch.from = buses[link.parent].name;
  branch.to = buses[link.child].name;
  branch.phases = link.phases;
  branch.impedances = judge_impedances(link);
  branch.status = network::status_of(branch.impedances);
  const recording::Bus& from = buses[link.parent];
  network::describe_ratio(
      branch, link.ratio, from.phases, balanced_voltage(from),
      branch.status != Status::unobservable && conducts_like_switch(link, buses[link.child]));
  if (!from.is_inferred && !buses[link.child].is_inferred) branch.confidence = link.confidence;
  if (link.runner_up) {
    const auto [kept, other] = *link.runner_up;
    branch.runner_up = kept == link.child ? BusPair{buses[other].name, branch.to}
                                          : BusPair{branch.from, buses[other].name};
  }
  return branch;
}

std::vector<Sensor> list_sensors(const std::vector<recording::Bus>& buses, const Network& network) {
  std::vector<Sensor> sensors;
  for (std::size_t k = 0; k < buses.size(); ++k) {
    const recording::Bus& bus = buses[k];
    if (bus.is_inferred) continue;
    const auto add = [&](Quantity quantity, const Eigen::VectorXd& noise, const Corrections& all) {
      for (Eigen::Index p = 0; p < bus.size(); ++p) {
        if (noise(p) == 0) continue;
        sensors.push_back({{bus.name, bus.phases[p]}, quantity, noise(p)});
        if (all.spread == 0) continue;
        sensors.back().gain = 1.0 / all.factors[k](p);
        sensors.back().ratio_se = all.errors[k](p).real();
        sensors.back().angle_se = all.errors[k](p).imag();
      }
    };
    add(Quantity::voltage, bus.voltage_noise, network.voltage_corrections);
    add(Quantity::injection, bus.current_noise, network.current_corrections);
  }
  return sensors;
}

}  // namespace

Assembly assemble(const std::vector<Node>& nodes, const std::vector<recording::Bus>& buses,
                  std::size_t source, const Network& network) {
  const network::OutwardWalk walk = network::walk_outward(buses.size(), network.edges(), source);
  Assembly result{.model = {.nodes = nodes,
                            .admittance = admittance(std::ssize(nodes), buses, network),
                            .branches = {},
                            .source_bus = buses[source].name,
                            .sensors = list_sensors(buses, network),
                            .source_volts = buses[source].volts},
                  .roots = walk.roots};
  for (const recording::Bus& bus : buses) {
    if (bus.is_inferred) result.model.inferred_buses.push_back(bus.name);
  }
  for (const auto& [edge, from] : walk.steps) {
    const Link& link = network.links[edge];
    result.model.branches.push_back(
        describe(link.parent == from ? link : reversed(link, buses), buses));
  }
  return result;
}

}  // namespace gridid::topology
