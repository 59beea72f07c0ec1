#include "topology/state_estimate.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "linalg/blas.hpp"
#include "linalg/products.hpp"
#include "linalg/tiles.hpp"

namespace gridid::topology {
namespace {

/// b := R^-H b, or R^-1 b.
void divide(const Matrix& r, CBLAS_TRANSPOSE form, Matrix& b) {
  const std::complex<double> one = 1;
  const auto size = static_cast<int>(b.rows());
  linalg::in_tiles(static_cast<int>(b.cols()), 0.5 * size * static_cast<double>(b.size()),
                   [&](int first, int count) {
                     cblas_ztrsm(CblasColMajor, CblasLeft, CblasUpper, form, CblasNonUnit, size,
                                 count, &one, r.data(), size, &b(0, first), size);
                   });
}

}  // namespace

Numbering::Numbering(const std::vector<recording::Bus>& buses, const Network& network) {
  for (const recording::Bus& bus : buses) {
    first_node.push_back(nodes);
    nodes += bus.size();
  }
  for (const Link& link : network.links) {
    first_conductor.push_back(conductors);
    conductors += std::ssize(link.phases);
  }
}

StateEstimate::StateEstimate(const std::vector<recording::Bus>& buses, const Network& network,
                             double samples) {
  const Numbering at(buses, network);
  const Eigen::Index n = nodes_ = at.nodes;
  const Eigen::Index rows = buses.front().voltage.rows();
  const auto nodes_of = [&](std::size_t bus) {
    return Eigen::seqN(at.first_node[bus], buses[bus].size());
  };
  Matrix y = Matrix::Zero(n, n);
  Matrix voltages(rows, n);
  Matrix currents(rows, n);
  Eigen::VectorXd voltage_noise(n);
  Eigen::VectorXd current_noise(n);
  for (std::size_t k = 0; k < buses.size(); ++k) {
    const auto own = nodes_of(k);
    y(own, own) = network.shunts[k] + network.strays[k] + network.devices[k];
    voltages(Eigen::all, own) = buses[k].voltage;
    currents(Eigen::all, own) = buses[k].current;
    voltage_noise(own) = buses[k].assumed_voltage_noise() / std::sqrt(samples);
    current_noise(own) = buses[k].assumed_current_noise() / std::sqrt(samples);
    if (!network.has_gains()) continue;
    voltages(Eigen::all, own) *= network.voltage_corrections.factors[k].asDiagonal();
    currents(Eigen::all, own) *= network.current_corrections.factors[k].asDiagonal();
  }
  // With A = [own phases, -T], a link carries Z^-1 A V and adds A^T Z^-1 A to Y.
  Matrix conduction = Matrix::Zero(n, at.conductors);
  for (std::size_t k = 0; k < network.links.size(); ++k) {
    const Link& link = network.links[k];
    const auto wires = Eigen::seqN(at.first_conductor[k], link.ratio.rows());
    const Matrix series = linalg::inverse(link.impedance);
    const std::array<std::pair<std::size_t, Matrix>, 2> ends{
        {{link.child, recording::phase_selector(link.phases, buses[link.child].phases)},
         {link.parent, -link.ratio}}};
    for (const auto& [bus, incidence] : ends) {
      conduction(nodes_of(bus), wires) = incidence.transpose() * series;
      for (const auto& [other, other_incidence] : ends) {
        y(nodes_of(bus), nodes_of(other)) += incidence.transpose() * series * other_incidence;
      }
    }
  }

  // A phase that no link reaches would have no variance at all.
  for (Eigen::Index k = 0; k < n; ++k) {
    if (current_noise(k) == 0 && conduction.row(k).isZero(0))
      current_noise(k) = current_noise.maxCoeff();
  }
  for (std::size_t k = 0; k < buses.size(); ++k) {
    // An unknown current may be anything up to that of a short circuit.
    if (buses[k].is_metered) continue;
    current_noise(nodes_of(k)).setConstant(y(nodes_of(k), nodes_of(k)).norm() * buses[k].volts);
  }

  // The covariance of e is Y Σ_V Y^H + Σ_I. Forming that sum would lose the lines beside a switch.
  Matrix root = Matrix::Zero(2 * n, n);
  root.topRows(n) = voltage_noise.asDiagonal() * y.adjoint();
  root.bottomRows(n).diagonal() = current_noise;
  factor_ = linalg::triangular_factor(root);
  whitened_ = (linalg::product(voltages, y) - currents).transpose();
  divide(factor_, CblasConjTrans, whitened_);
  misfit_ = whitened_.squaredNorm();

  Matrix multipliers = whitened_;
  divide(factor_, CblasNoTrans, multipliers);
  const Matrix voltage_errors = linalg::product(root.topRows(n), multipliers).transpose();
  corrections_ = voltage_errors.colwise().norm() / std::sqrt(static_cast<double>(rows));
  voltages -= voltage_errors * voltage_noise.asDiagonal();
  currents += multipliers.transpose() * current_noise.cwiseAbs2().asDiagonal();

  const Eigen::Index sensors = network.has_gains() ? n : 0;
  signals_ = linalg::side_by_side(
      {voltages, linalg::product(voltages, conduction), currents.leftCols(sensors)});
  patterns_ = linalg::side_by_side({Matrix::Identity(n, n), conduction, y.leftCols(sensors)});
}

void StateEstimate::linearise() {
  divide(factor_, CblasConjTrans, patterns_);
  slopes_ = linalg::product(patterns_, linalg::product(whitened_, signals_.conjugate()),
                            linalg::As::adjoint);
  pattern_products_ = linalg::gram(patterns_);
  signal_products_ = linalg::gram(signals_);
}

}  // namespace gridid::topology
