#include "track/gains.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <string>
#include <vector>

#include "base/matrix.hpp"
#include "linalg/blas.hpp"
#include "linalg/products.hpp"

namespace gridid::track {
namespace {

using Eigen::VectorXcd;
using Eigen::VectorXd;

double lower_quartile(std::vector<double> values) {
  const auto place = values.begin() + std::ssize(values) / 4;
  std::ranges::nth_element(values, place);
  return *place;
}

/// For a positive definite matrix.
Matrix inverse_of(Matrix a) {
  const auto size = static_cast<lapack_int>(a.rows());
  linalg::check_lapack(LAPACKE_zpotrf_work(LAPACK_COL_MAJOR, 'L', size, a.data(), size));
  linalg::check_lapack(LAPACKE_zpotri_work(LAPACK_COL_MAJOR, 'L', size, a.data(), size));
  return a.selfadjointView<Eigen::Lower>();
}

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
  const double offset = lower_quartile(offsets);
  constexpr double kFinest = 3e-5;
  // A node's error holds its neighbours' too, and a quarter lie below 0.54 of their RMS value.
  return offset > std::max(kFinest, 3 * lower_quartile(scatters)) ? 1.5 * offset : 0;
}

VectorXcd steady_voltage_gains(const Grid& grid, const Deviations& deviations,
                               const Window& window) {
  const Window mean = window.coherent_part();
  const Whitener whitener(grid, deviations);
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
  const Whitener whitener(grid, deviations);
  NodeList nodes(size);
  std::iota(nodes.begin(), nodes.end(), 0);
  // With true = reading (1 + c), each c adds a pattern over the nodes times a signal in time.
  const Matrix patterns = whitener.signature(
      nodes, linalg::side_by_side({-Matrix(grid.admittance()), Matrix::Identity(size, size)}));
  const Matrix overlaps = linalg::gram(patterns);
  VectorXd variances(2 * size);
  variances << deviations.voltage.cwiseAbs2(), deviations.current.cwiseAbs2();

  Gains gains(size);
  VectorXcd corrections = VectorXcd::Zero(2 * size);
  for (int step = 0; step < 3; ++step) {
    const Window window = gains.taken_out_of(readings);
    const Matrix pulls = linalg::product(patterns, whitener.errors(window), linalg::As::adjoint);
    // Left in the signals, the noise would be lessened by shrinking all readings.
    const Matrix signals =
        linalg::stacked(window.voltages, window.currents) - variances.asDiagonal() * pulls;
    Matrix information = overlaps.cwiseProduct(linalg::gram(signals.transpose()));
    information.diagonal() = (1 + 1e-11) * information.diagonal().array() + 1 / (spread * spread);
    const Matrix covariance = inverse_of(std::move(information));
    corrections -= covariance * (signals.conjugate().cwiseProduct(pulls).rowwise().sum() +
                                 corrections / (spread * spread));
    gains.voltage = (1 + corrections.head(size).array()).inverse();
    gains.current = (1 + corrections.tail(size).array()).inverse();
    gains.errors = (covariance.diagonal().real() / 2).cwiseSqrt();
  }
  return gains;
}

}  // namespace gridid::track
