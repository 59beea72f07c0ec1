#include "track/noise.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <random>
#include <vector>

#include "identify/relation.hpp"

namespace gridid {
namespace {

using Eigen::Index;
using Eigen::VectorXd;

// No data counts as more exact than this, since no model is.
constexpr double kVoltageFloor = 3e-8;
constexpr double kCurrentFloor = 1e-6;
constexpr double kVoltAmpereFloor = 0.1;
constexpr double kSumRounding = 2e-15;

double median_above(const VectorXd& values, double least) {
  std::vector<double> above;
  std::ranges::copy_if(values, std::back_inserter(above), [&](double x) { return x > least; });
  return above.empty() ? 1 : median(above);
}

/// Below this, a node is dead. The lowest voltage level is a thousandth of the highest.
double dead_volts(const VectorXd& volts) { return 1e-4 * volts.maxCoeff(); }

/// Whitened errors as noise alone would give them, always the same.
Matrix white_probes(Index nodes) {
  constexpr Index kProbes = 48;
  std::mt19937 random;  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  Matrix probes(nodes, kProbes);
  for (std::complex<double>& value : probes.reshaped()) {
    value = std::polar(1.0, std::ldexp(2 * std::numbers::pi * static_cast<double>(random()), -32));
  }
  return probes;
}

/// The slope of the misfit in each variance.
Eigen::Vector4d pull(const Grid& grid, const Matrix& multipliers, const Eigen::MatrixX4d& shapes) {
  const VectorXd on_voltage = (grid.admittance().adjoint() * multipliers).rowwise().squaredNorm();
  const VectorXd on_current = multipliers.rowwise().squaredNorm();
  Eigen::Vector4d sums;
  sums << shapes.leftCols(2).transpose() * on_voltage, shapes.rightCols(2).transpose() * on_current;
  return sums;
}

}  // namespace

Blind& Blind::operator|=(const Blind& other) {
  voltage = voltage || other.voltage;
  current = current || other.current;
  return *this;
}

bool Blind::operator==(const Blind& other) const {
  return (voltage == other.voltage).all() && (current == other.current).all();
}

SensorNoise::SensorNoise(Index nodes)
    : volts_(VectorXd::Zero(nodes)), amperes_(volts_), heaviest_row_(volts_) {}

void SensorNoise::see(const VectorXd& volts, const VectorXd& amperes) {
  volts_ = volts_.cwiseMax(volts);
  amperes_ = amperes_.cwiseMax(amperes);
}

VectorXd SensorNoise::volts() const {
  const double dead = dead_volts(volts_);
  return (volts_.array() > dead).select(volts_, median_above(volts_, dead));
}

Eigen::MatrixX4d SensorNoise::shapes() const {
  const VectorXd sizes = volts();
  const double typical_amperes = median_above(amperes_, 0);
  const VectorXd metered = (amperes_.array() > 0).cast<double>() * typical_amperes;
  Eigen::MatrixX4d shapes(sizes.size(), 4);
  shapes << sizes, VectorXd::Constant(sizes.size(), median_above(sizes, 0)),
      (volts_.array() > dead_volts(volts_)).select(amperes_, metered), metered;
  return shapes.cwiseAbs2();
}

Deviations SensorNoise::deviations(const Grid& grid, const Blind& blind) const {
  const Eigen::MatrixX4d shares = shapes();
  const Eigen::ArrayXd sizes = volts();
  const Eigen::ArrayXd row = heaviest_row_.cwiseMax(grid.admittance().cwiseAbs() * sizes.matrix());
  const Eigen::ArrayXd floor =
      kCurrentFloor * amperes_.array() + kVoltAmpereFloor / sizes + kSumRounding * row;
  const Eigen::ArrayXd voltage =
      (shares.leftCols(2) * variances_.head(2)).array() + (kVoltageFloor * sizes).square();
  const Eigen::ArrayXd current =
      (shares.rightCols(2) * variances_.tail(2)).array() + floor.square();
  return {blind.voltage.select(sizes, voltage.sqrt()),
          blind.current.select(row + amperes_.maxCoeff() + floor, current.sqrt())};
}

void SensorNoise::learn(const Grid& grid, const Window& window, const Blind& blind) {
  // Once a switch is taken out of Y, its rounding stays behind.
  heaviest_row_ = heaviest_row_.cwiseMax(grid.admittance().cwiseAbs() * volts());
  const Eigen::MatrixX4d shares = shapes();
  const Matrix probes = white_probes(volts_.size());
  constexpr int kMostRounds = 30;
  for (int round = 0; round < kMostRounds; ++round) {
    const Deviations before = deviations(grid, blind);
    const Whitener whitener(grid, before);
    // At the likeliest variances, the data pulls on each as hard as pure noise would.
    const Eigen::Array4d found =
        pull(grid, whitener.multipliers(whitener.errors(window)), shares) / window.samples;
    const Eigen::Array4d expected =
        pull(grid, whitener.multipliers(probes), shares) / static_cast<double>(probes.cols());
    const Eigen::Array4d ratio = (expected > 0).select(found / expected, 1);
    variances_ = (variances_.array() * ratio).max(1e-2 * kVoltageFloor * kVoltageFloor).min(1);
    const Deviations after = deviations(grid, blind);
    const double moved =
        std::max((after.voltage.array() / before.voltage.array()).log().abs().maxCoeff(),
                 (after.current.array() / before.current.array()).log().abs().maxCoeff());
    // A variance that is too small to matter yet may still be on its way up.
    if (moved < 0.02 && ratio.maxCoeff() < 1.2) break;
  }
}

double SensorNoise::level() const { return std::sqrt(variances_.head(2).sum()); }

bool SensorNoise::leaves_bias(const Grid& grid, const Window& window, const Blind& blind,
                              double tolerance) const {
  Deviations assumed = deviations(grid, blind);
  // The floor is an error that does not average out.
  const double persisting = std::sqrt(window.samples);
  assumed.voltage = assumed.voltage.cwiseMax(persisting * kVoltageFloor * volts());
  assumed.current = assumed.current.cwiseMax(
      persisting * (kCurrentFloor * amperes_ + kVoltAmpereFloor * volts().cwiseInverse()));
  return Whitener(grid, assumed).errors(window.coherent_part()).squaredNorm() >
         tolerance * noise_bound(static_cast<double>(volts_.size()), 5);
}

}  // namespace gridid
