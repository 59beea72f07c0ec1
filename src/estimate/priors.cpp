#include "estimate/priors.hpp"

#include <algorithm>
#include <cmath>

#include "base/median.hpp"
#include "linalg/products.hpp"
#include "linalg/singular_basis.hpp"

namespace gridid::estimate {
namespace {

using network::Bus;
using network::Element;

template <class Rows>
Matrix over_batches(const std::vector<Likelihood>& likelihoods, const Rows& rows_of) {
  std::vector<Matrix> parts;
  parts.reserve(likelihoods.size());
  for (const Likelihood& likelihood : likelihoods)
    parts.push_back(likelihood.as_read(rows_of(likelihood)));
  return linalg::side_by_side(parts).transpose();
}

/// How much of a current is noise: as a share of its length, and at least so many volt-amperes.
struct FlowNoise {
  explicit FlowNoise(const Problem& problem) {
    std::vector<double> shares;
    for (const Bus& bus : problem.network.buses) {
      for (Index node = bus.first; node < bus.first + bus.size(); ++node) {
        double noise = 0;
        double signal = 0;
        for (const Batch& batch : problem.batches) {
          noise += batch.window.samples * std::pow(batch.noise.current(node), 2);
          signal += batch.window.currents.row(node).squaredNorm();
        }
        if (noise == 0 || signal == 0) continue;
        shares.push_back(std::sqrt(noise / signal));
        const double power = std::sqrt(noise) * bus.volts;
        if (least_power == 0 || power < least_power) least_power = power;
      }
    }
    if (!shares.empty()) share = base::median(shares);
  }

  double share = 0;
  double least_power = 0;
};

}  // namespace

Matrix beyond_shunts(const Matrix& current, const Matrix& voltage) {
  // No shunt draws much more than the whole current.
  const double most_siemens = 3 * current.norm() / voltage.norm();
  const linalg::SingularBasis parts(voltage);
  Matrix along = linalg::product(parts.left, current, linalg::As::adjoint);
  for (Index k = 0; k < along.rows(); ++k) {
    const double most = most_siemens * parts.values(k);
    if (along.row(k).norm() > most) along.row(k) *= most / along.row(k).norm();
  }
  return current - linalg::product(parts.left, along);
}

Matrix varying_flow(const network::Network& network, const std::vector<Likelihood>& likelihoods,
                    std::size_t element) {
  const Bus& to = network.buses[network.elements[element].to];
  const Matrix voltage = over_batches(likelihoods, [&](const Likelihood& one) -> Matrix {
    return one.truth().voltages.middleRows(to.first, to.size());
  });
  const Matrix flow =
      over_batches(likelihoods, [&](const Likelihood& one) { return one.flow(element); });
  const std::vector<Matrix> few = linalg::triangular_blocks({voltage, flow});
  return beyond_shunts(few[1], few[0]);
}

double drop_noise(const Problem& problem, const Element& element) {
  std::vector<double> shares;
  for (const std::size_t end : {element.from, element.to}) {
    const Bus& bus = problem.network.buses[end];
    double least = 0;
    for (const Batch& batch : problem.batches) {
      const double noise = batch.noise.voltage.segment(bus.first, bus.size()).maxCoeff();
      if (least == 0 || noise < least) least = noise;
    }
    shares.push_back(least / bus.volts);
  }
  return std::hypot(shares[0], shares[1]) * problem.network.buses[element.to].volts;
}

void find_idle_directions(Problem& problem, const std::vector<Likelihood>& likelihoods,
                          double dispersion) {
  // Charging alone makes a current vary by about this share of what its loads do.
  constexpr double kByCharging = 1e-5;
  constexpr double kNoiseMargin = 3;
  const FlowNoise noise(problem);
  // While the fit is still far off, its dispersion blurs the smallest currents, and no others.
  constexpr double kMostBlur = 0.01;
  const double blur = std::max(1.0, std::min(std::sqrt(dispersion), kMostBlur / noise.share));
  for (std::size_t k = 0; k < problem.network.elements.size(); ++k) {
    Element& element = problem.network.elements[k];
    if (element.is_admittance()) continue;
    const linalg::SingularBasis directions(varying_flow(problem.network, likelihoods, k));
    double squares = 0;
    for (const Likelihood& likelihood : likelihoods)
      squares += likelihood.as_read(likelihood.flow(k)).squaredNorm();
    const double blurred =
        std::max(noise.share, std::min(std::sqrt(dispersion) * noise.share, kByCharging)) *
            std::sqrt(squares) +
        blur * noise.least_power / problem.network.buses[element.to].volts;
    const double negligible = std::max(kByCharging * directions.values(0), kNoiseMargin * blurred);
    element.prior.frame = directions.right;
    element.prior.idle = element.units() - directions.rank_above(negligible);
  }
}

void rescale_priors(Problem& problem, const std::vector<Likelihood>& likelihoods,
                    double dispersion) {
  for (std::size_t k = 0; k < problem.network.elements.size(); ++k) {
    Element& element = problem.network.elements[k];
    network::ImpedancePrior& prior = element.prior;
    if (element.is_admittance() || prior.idle == element.units()) continue;
    const Matrix varying = varying_flow(problem.network, likelihoods, k);
    prior.resolution = std::sqrt(dispersion) * drop_noise(problem, element) / varying.norm();
    prior.ohms = std::max(linalg::product(varying, element.series).norm() / varying.norm(),
                          prior.resolution);
  }
}

}  // namespace gridid::estimate
