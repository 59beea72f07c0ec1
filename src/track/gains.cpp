#include "track/gains.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numbers>
#include <string>
#include <vector>

#include "base/matrix.hpp"
#include "base/median.hpp"
#include "estimate/fit.hpp"

namespace gridid::track {
namespace {

using Eigen::VectorXcd;
using Eigen::VectorXd;

}  // namespace

Gains::Gains(Index nodes)
    : voltage(VectorXcd::Ones(nodes)), current(voltage), errors(VectorXd::Zero(2 * nodes)) {}

Gains::Gains(const Model& model) : Gains(std::ssize(model.nodes)) {
  std::map<std::string, Index> places;
  for (const Node& node : model.nodes) places.emplace(node.name(), std::ssize(places));
  for (const Sensor& sensor : model.sensors) {
    const auto place = places.find(sensor.node.name());
    if (place == places.end()) continue;
    const bool is_voltage = sensor.quantity == Quantity::voltage;
    (is_voltage ? voltage : current)(place->second) = sensor.gain;
    errors(place->second + (is_voltage ? 0 : voltage.size())) = sensor.ratio_se;
  }
}

Window Gains::taken_out_of(const Window& readings) const {
  return {voltage.cwiseInverse().asDiagonal() * readings.voltages,
          current.cwiseInverse().asDiagonal() * readings.currents, readings.samples};
}

double gain_spread(const Grid& grid, const Window& window) {
  const Window mean = window.coherent_part();
  const VectorXcd steady = mean.currents - grid.admittance() * mean.voltages;
  const VectorXd all = (window.currents - grid.admittance() * window.voltages).rowwise().norm();
  const double dead = 1e-4 * mean.voltages.cwiseAbs().maxCoeff();
  std::vector<double> offsets;
  std::vector<double> scatters;
  for (Index k = 0; k < steady.size(); ++k) {
    const double amperes = std::abs(grid.admittance().coeff(k, k) * mean.voltages(k));
    if (amperes == 0 || grid.hidden()(k) || std::abs(mean.voltages(k)) < dead) continue;
    offsets.push_back(std::abs(steady(k)) / amperes);
    const double rest = std::max(0.0, all(k) * all(k) - std::norm(steady(k)));
    scatters.push_back(std::sqrt(rest / (window.samples - 1)) / amperes);
  }
  // Among fewer, one wrong element could touch them all.
  if (offsets.size() < 9) return 0;
  const double offset = base::quantile(offsets, 0.25);
  constexpr double kFinest = 3e-5;
  // A node's error holds its neighbours' too, and a quarter lie below 0.54 of their RMS value.
  return offset > std::max(kFinest, 3 * base::quantile(scatters, 0.25)) ? 1.5 * offset : 0;
}

VectorXcd steady_voltage_gains(const Grid& grid, const Whitener& whitener,
                               const Deviations& deviations, const Window& window) {
  const Window mean = window.coherent_part();
  const VectorXcd pull = grid.admittance().adjoint() * whitener.multipliers(whitener.errors(mean));
  VectorXcd gains = VectorXcd::Ones(pull.size());
  for (Index k = 0; k < gains.size(); ++k) {
    // Neither a dead nor a blind channel has a gain to find.
    const double deviation = deviations.voltage(k);
    if (std::abs(mean.voltages(k)) < 10 * deviation * std::sqrt(window.samples)) continue;
    gains(k) = mean.voltages(k) / (mean.voltages(k) + deviation * deviation * pull(k));
  }
  return gains;
}

Gains fit_gains(const Grid& grid, const Deviations& deviations, const Window& readings,
                double spread) {
  const Index size = readings.voltages.rows();
  const Eigen::VectorXd volts = readings.voltages.rowwise().norm() / std::sqrt(readings.samples);
  estimate::Problem problem{network::network_of_entries(grid.admittance(), volts),
                            Mask::Zero(size),
                            Mask::Zero(size),
                            {{readings, deviations}}};
  problem.gains.voltage_spread = problem.gains.current_spread = spread / std::numbers::sqrt2;
  estimate::calibrate(problem);
  Gains gains(size);
  gains.voltage = (-problem.gains.corrections.head(size)).array().exp();
  gains.current = (-problem.gains.corrections.tail(size)).array().exp();
  gains.errors = problem.gains.errors.real();
  return gains;
}

}  // namespace gridid::track
