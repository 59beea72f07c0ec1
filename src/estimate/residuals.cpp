#include "estimate/residuals.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <string>
#include <utility>

#include "base/matrix.hpp"

namespace gridid::estimate {

using Eigen::MatrixXcd;

Eigen::VectorXd voltage_errors(const Model& model, const MatrixXcd& voltages,
                               const MatrixXcd& currents, const std::vector<std::string>& unmetered,
                               const Mask& hidden) {
  const Eigen::ArrayXXd squares = voltages.cwiseAbs2();
  const Eigen::ArrayXd volts = squares.isNaN().select(0, squares).rowwise().maxCoeff().sqrt();
  Mask held = !hidden && volts < 1e-4 * volts.maxCoeff();
  for (Index k = 0; k < held.size(); ++k) {
    const std::string& bus = model.nodes[k].bus;
    held(k) = held(k) || bus == model.source_bus || std::ranges::count(unmetered, bus) > 0;
  }
  // A hidden bus cannot be held.
  if ((held && hidden).any()) return Eigen::VectorXd::Constant(voltages.cols(), std::nan(""));
  MatrixXcd errors = network::Predictor(model.admittance, held).errors(voltages, currents);
  // Behind a delta winding, only stray capacitance sets the voltage to ground.
  std::map<std::string, std::vector<Index>> buses;
  for (Index k = 0; k < held.size(); ++k) buses[model.nodes[k].bus].push_back(k);
  for (const auto& [bus, nodes] : buses) {
    if (nodes.size() == 3)
      errors(nodes, Eigen::all).rowwise() -= errors(nodes, Eigen::all).colwise().mean().eval();
  }
  held = held || hidden;
  errors = held.select(0, volts.inverse()).matrix().asDiagonal() * errors;
  return errors.colwise().norm() / std::sqrt(static_cast<double>((!held).count()));
}

std::vector<Residual> residuals_of(const Model& model, const recording::Excerpt& excerpt,
                                   const recording::SampleLayout& layout,
                                   const std::vector<Index>& places) {
  const Index size = std::ssize(model.nodes);
  std::vector<Index> node_of(size);
  Mask hidden(size);
  for (Index k = 0; k < size; ++k) {
    const Index place = places.empty() ? k : places[k];
    node_of[place] = k;
    hidden(k) = place >= std::ssize(layout.nodes);
  }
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
    const recording::Channel& channel = layout.channels[k];
    const Index node = node_of[channel.node];
    const auto gain =
        gains.try_emplace({model.nodes[node].name(), channel.quantity}, 1).first->second;
    (channel.quantity == Quantity::voltage ? voltages : currents).row(node) =
        excerpt.samples.values.col(k).transpose() / gain;
  }
  const Eigen::VectorXd errors =
      voltage_errors(model, voltages, currents, layout.unmetered, hidden);
  std::vector<Residual> residuals;
  for (Index t = 0; t < errors.size(); ++t) {
    const double per_unit = errors(t);
    if (std::isfinite(per_unit))
      residuals.push_back(
          {static_cast<std::size_t>(excerpt.numbers[t]), excerpt.samples.times(t), per_unit});
  }
  return residuals;
}

}  // namespace gridid::estimate
