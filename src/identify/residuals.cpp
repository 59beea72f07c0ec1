#include "identify/residuals.hpp"

#include <Eigen/SparseLU>
#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <string>
#include <utility>

namespace gridid {

using Eigen::Index;
using Eigen::MatrixXcd;

MatrixXcd prediction_errors(const Model& model, const MatrixXcd& voltages,
                            const MatrixXcd& currents,
                            const Eigen::Array<bool, Eigen::Dynamic, 1>& held) {
  using Sparse = Eigen::SparseMatrix<std::complex<double>>;
  // Y e = Y V - I at the free nodes, and e = 0 at the others.
  const Eigen::VectorXcd is_held = held.cast<std::complex<double>>();
  const Eigen::VectorXcd is_free = 1 - is_held.array();
  Sparse system = is_free.asDiagonal() * model.admittance * is_free.asDiagonal();
  system += Sparse(is_held.asDiagonal());
  const Eigen::SparseLU<Sparse> factors(system);
  if (factors.info() != Eigen::Success) {
    return MatrixXcd::Constant(voltages.rows(), voltages.cols(),
                               std::numeric_limits<double>::infinity());
  }
  const MatrixXcd imbalance = is_free.asDiagonal() * (model.admittance * voltages - currents);
  return factors.solve(imbalance);
}

Eigen::VectorXd voltage_errors(const Model& model, const MatrixXcd& voltages,
                               const MatrixXcd& currents,
                               const std::vector<std::string>& unmetered) {
  const Eigen::ArrayXXd squares = voltages.cwiseAbs2();
  const Eigen::ArrayXd volts = squares.isNaN().select(0, squares).rowwise().maxCoeff().sqrt();
  Eigen::Array<bool, Eigen::Dynamic, 1> held = volts < 1e-4 * volts.maxCoeff();
  for (Index k = 0; k < held.size(); ++k) {
    const std::string& bus = model.nodes[k].bus;
    held(k) = held(k) || bus == model.source_bus || std::ranges::count(unmetered, bus) > 0;
  }
  MatrixXcd errors = prediction_errors(model, voltages, currents, held);
  // Behind a delta winding, only stray capacitance sets the voltage to ground.
  std::map<std::string, std::vector<Index>> buses;
  for (Index k = 0; k < held.size(); ++k) buses[model.nodes[k].bus].push_back(k);
  for (const auto& [bus, nodes] : buses) {
    if (nodes.size() == 3)
      errors(nodes, Eigen::all).rowwise() -= errors(nodes, Eigen::all).colwise().mean().eval();
  }
  errors = held.select(0, volts.inverse()).matrix().asDiagonal() * errors;
  return errors.colwise().norm() / std::sqrt(static_cast<double>((!held).count()));
}

std::vector<Residual> residuals_of(const Model& model, const Excerpt& excerpt,
                                   const SampleLayout& layout, const std::vector<Index>& places) {
  const Index size = std::ssize(model.nodes);
  std::vector<Index> node_of(size);
  for (Index k = 0; k < size; ++k) node_of[places.empty() ? k : places[k]] = k;
  std::map<std::pair<std::string, Quantity>, std::complex<double>> gains;
  for (const Sensor& sensor : model.sensors) {
    const bool is_reversed = sensor.problem.find("reversed") != std::string::npos;
    gains[{sensor.node.name(), sensor.quantity}] = is_reversed ? -sensor.gain : sensor.gain;
    // The excerpt is as it was read, so it would show only that fault.
    if (sensor.problem.find("swapped") != std::string::npos ||
        sensor.problem.find("clock") != std::string::npos)
      return {};
  }
  MatrixXcd voltages = MatrixXcd::Zero(size, excerpt.samples.values.rows());
  MatrixXcd currents = voltages;
  for (Index k = 0; k < std::ssize(layout.channels); ++k) {
    const Channel& channel = layout.channels[k];
    const Index node = node_of[channel.node];
    const auto gain =
        gains.try_emplace({model.nodes[node].name(), channel.quantity}, 1).first->second;
    (channel.quantity == Quantity::voltage ? voltages : currents).row(node) =
        excerpt.samples.values.col(k).transpose() / gain;
  }
  const Eigen::VectorXd errors = voltage_errors(model, voltages, currents, layout.unmetered);
  std::vector<Residual> residuals;
  for (Index t = 0; t < errors.size(); ++t) {
    const double per_unit = errors(t);
    if (std::isfinite(per_unit))
      residuals.push_back(
          {static_cast<std::size_t>(excerpt.numbers[t]), excerpt.samples.times(t), per_unit});
  }
  return residuals;
}

}  // namespace gridid
