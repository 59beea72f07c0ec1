#include "topology/angle_filter.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "base/median.hpp"
#include "linalg/normal_equations.hpp"
#include "linalg/products.hpp"
#include "linalg/singular_basis.hpp"
#include "linalg/subspace.hpp"
#include "topology/axis_noise.hpp"

namespace gridid::topology {
namespace {

using Eigen::ArrayXd;
using linalg::As;
using linalg::product;

/// Real and orthonormal: the mean, and then whatever else the source's voltage does.
Matrix supply_rows(const BusSignals& source) {
  const Matrix mean = mean_weights(source.voltage);
  const Matrix rest = linalg::remainder(linalg::real_and_imaginary(source.voltage), mean);
  return linalg::side_by_side(
      {mean, linalg::orthonormal_basis(rest, recording::kRounding * source.volts)});
}

/// An orthonormal basis of the loads' currents, all of whose real and imaginary parts are
/// orthogonal too. The real parts are the longer.
Matrix load_rows(const std::vector<BusSignals>& buses, std::size_t source, const Matrix& supply) {
  std::vector<Matrix> currents{Matrix(supply.rows(), 0)};
  for (const BusSignals& bus : buses) {
    for (Index p = 0; p < bus.size() && &bus != &buses[source]; ++p) {
      if (!bus.current.col(p).isZero(0)) currents.emplace_back(bus.current.col(p).normalized());
    }
  }
  const Matrix span =
      linalg::orthonormal_basis(linalg::remainder(linalg::side_by_side(currents), supply), 1e-9);
  Matrix real = linalg::SingularBasis(linalg::real_and_imaginary(span)).left.leftCols(span.cols());
  for (auto column : real.colwise()) column = mean_weights(column);
  return product(span, product(span, real, As::adjoint)).colwise().normalized();
}

/// How well each part of z shows in each of those rows, over that in a magnitude alone.
struct Precisions {
  Precisions(const Matrix& loads, const estimate::Device& device)
      : of_angles(std::norm(device.magnitude) /
                  (std::norm(device.angle) + std::norm(device.clock))) {
    const ArrayXd shares = loads.imag().colwise().squaredNorm();
    real = 1 - (1 - of_angles) * shares;
    imaginary = of_angles + (1 - of_angles) * shares;
  }

  /// With the imaginary parts scaled by `kept`.
  [[nodiscard]] ArrayXd variances(double kept) const {
    return (real.inverse() + kept * kept / imaginary) / 2;
  }

  /// Where power factors are steady, no magnitude tells an imaginary part, and its noise would
  /// drown the real one. But then each drop stays a multiple of its current if all those are scaled
  /// down.
  [[nodiscard]] double share_to_keep() const {
    constexpr double kMostRows = 0.8;
    constexpr double kSteadyFactor = 0.02;
    const double precision = base::quantile({imaginary.begin(), imaginary.end()}, kMostRows);
    return precision - of_angles < kSteadyFactor ? std::sqrt(precision) : 1;
  }

  double of_angles;
  ArrayXd real;
  ArrayXd imaginary;
};

/// The greatest share of a phase's current that lies across its usual angle.
double share_across(const Matrix& currents) {
  double most = 0;
  for (const auto& phase : currents.colwise()) {
    if (!phase.isZero(0))
      most = std::max(most, 1 - std::abs(phase.cwiseProduct(phase).sum()) / phase.squaredNorm());
  }
  return std::sqrt(most / 2);
}

Matrix estimated(const Matrix& voltage, const Eigen::VectorXcd& means, const Matrix& loads,
                 const Precisions& precisions, double kept) {
  const Eigen::VectorXcd turns = means.array().sign();
  Matrix along = voltage * turns.conjugate().asDiagonal();
  along.imag() *= precisions.of_angles;
  Matrix z = product(loads, along, As::adjoint);
  z.real().array().colwise() /= precisions.real;
  z.imag().array().colwise() *= kept / precisions.imaginary;
  return z * turns.asDiagonal();
}

}  // namespace

AngleFilter::AngleFilter(std::vector<BusSignals>& buses, Noise& noise, std::size_t source,
                         const std::vector<estimate::Device>& devices, double samples)
    : measured_(buses), noise_(noise) {
  const Matrix supply = supply_rows(buses[source]);
  const Matrix loads = load_rows(buses, source, supply);
  const auto median_of = [&](double estimate::Device::*part) {
    std::vector<double> all(devices.size());
    std::ranges::transform(devices, all.begin(), part);
    return base::median(all);
  };
  const estimate::Device typical{{},
                                 median_of(&estimate::Device::magnitude),
                                 median_of(&estimate::Device::angle),
                                 median_of(&estimate::Device::clock)};
  const Precisions usual(loads, typical);
  const double kept = usual.share_to_keep();
  Eigen::VectorXd weights(supply.cols() + loads.cols());
  // The supply's rows keep their weight, as the mean sets each bus's level.
  weights << ArrayXd::Ones(supply.cols()), (usual.of_angles * usual.variances(kept)).rsqrt();
  const Matrix rows = linalg::side_by_side({supply, loads});
  back_ = rows * weights.cwiseInverse().asDiagonal();

  for (std::size_t k = 0; k < buses.size(); ++k) {
    BusSignals& bus = buses[k];
    const Precisions own(loads, devices[k]);
    const Matrix steady = product(supply, bus.voltage, As::adjoint);
    const Matrix varying =
        estimated(bus.voltage - product(supply, steady), steady.row(0), loads, own, kept);
    bus.set_voltage(weights.asDiagonal() * linalg::stacked(steady, varying));
    bus.current = weights.asDiagonal() * product(rows, bus.current, As::adjoint);
    constexpr double kQuietest = 1.0 / 3;
    bus.noisiness =
        std::max(kQuietest, devices[k].magnitude / typical.magnitude *
                                std::sqrt((own.variances(kept) / usual.variances(kept)).mean()));
  }
  gain_ = 1 / std::sqrt(usual.of_angles);
  noise.of_sensors = std::numbers::sqrt2 * typical.magnitude * gain_;
  // That share of a drop was scaled in the wrong part, and may be twice as much in a lateral.
  noise.roughness = 2 * (1 - kept) * share_across(buses[source].current.bottomRows(loads.cols()));
  noise.samples = weights.size();
  noise.level = level_of_relations(noise.of_sensors, static_cast<double>(noise.samples), samples);
}

void AngleFilter::undo(std::vector<BusSignals>& buses, Noise& noise, Forest& forest) && {
  for (std::size_t k = measured_.size(); k < buses.size(); ++k) {
    buses[k].set_voltage(product(back_, buses[k].voltage));
    buses[k].current = product(back_, buses[k].current);
  }
  std::ranges::move(measured_, buses.begin());
  for (Link& link : forest.links) link.flow = product(back_, link.flow);
  forest.noise /= gain_;
  noise = noise_;
}

}  // namespace gridid::topology
