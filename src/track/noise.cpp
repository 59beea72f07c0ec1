#include "track/noise.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "base/matrix.hpp"
#include "base/median.hpp"

namespace gridid::track {
namespace {

using Eigen::VectorXd;

// No data counts as more exact than this, since no model is.
constexpr double kVoltageFloor = 3e-8;
constexpr double kCurrentFloor = 1e-6;
constexpr double kVoltAmpereFloor = 0.1;
constexpr double kSumRounding = 2e-15;

double median_above(const VectorXd& values, double least) {
  std::vector<double> above;
  std::ranges::copy_if(values, std::back_inserter(above), [&](double x) { return x > least; });
  return above.empty() ? 1 : base::median(above);
}

/// Below this, a node is dead. The lowest voltage level is a thousandth of the highest.
double dead_volts(const VectorXd& volts) { return 1e-4 * volts.maxCoeff(); }

/// The slope of the misfit in each variance.
Eigen::Vector4d pull(const Grid& grid, const Matrix& multipliers, const Eigen::MatrixX4d& shapes) {
  const VectorXd on_voltage = (grid.admittance().adjoint() * multipliers).rowwise().squaredNorm();
  const VectorXd on_current = multipliers.rowwise().squaredNorm();
  Eigen::Vector4d sums;
  sums << shapes.leftCols(2).transpose() * on_voltage, shapes.rightCols(2).transpose() * on_current;
  return sums;
}

/// An impedance that is off by its standard error leaves that times its current in the drop.
SparseMatrix branch_errors(const Grid& grid, const Window& sample, double weight) {
  if (sample.samples == 0) return {};
  const double most_power = sample.voltages.cwiseProduct(sample.currents).cwiseAbs().maxCoeff();
  std::vector<Eigen::Triplet<std::complex<double>>> entries;
  Index count = 0;
  for (const auto& [site, known] : grid.branches()) {
    const auto& [element, branch] = known;
    const Index phases = element.series.rows();
    const auto has_error = [](const Impedance& z) { return z.r_se > 0 && std::isfinite(z.r_se); };
    if (std::ssize(branch.phases) != phases || std::ranges::none_of(branch.impedances, has_error)) {
      continue;
    }
    const Eigen::VectorXcd sent = element.ratio * sample.voltages.col(0)(element.from_nodes);
    const VectorXd flow =
        (element.series * (sent - sample.voltages.col(0)(element.to_nodes))).cwiseAbs();
    // More than any source gives is no flow, but a sign that the branch is open.
    if (flow.cwiseProduct(sent.cwiseAbs()).maxCoeff() > 2 * most_power) continue;
    VectorXd squares = VectorXd::Zero(phases);
    for (const Impedance& z : branch.impedances) {
      if (!has_error(z)) continue;
      const Index i = std::ranges::find(branch.phases, z.phase_i) - branch.phases.begin();
      const Index j = std::ranges::find(branch.phases, z.phase_j) - branch.phases.begin();
      if (i == phases || j == phases) continue;
      const double variance = z.r_se * z.r_se + z.x_se * z.x_se;
      squares(i) += variance * flow(j) * flow(j);
      if (i != j) squares(j) += variance * flow(i) * flow(i);
    }
    const NodeList nodes = element.nodes();
    for (Index p = 0; p < phases; ++p, ++count) {
      const double volts = weight * std::sqrt(squares(p));
      const auto currents = element.stamp.col(std::ssize(element.from_nodes) + p);
      for (Index k = 0; k < currents.size(); ++k)
        entries.emplace_back(nodes[k], count, volts * currents(k));
    }
  }
  SparseMatrix errors(grid.admittance().rows(), count);
  errors.setFromTriplets(entries.begin(), entries.end());
  return errors;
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

std::vector<std::string> Blind::names(const std::vector<Node>& nodes) const {
  std::vector<std::string> all;
  for (Index k = 0; k < voltage.size(); ++k) {
    if (voltage(k)) all.push_back(nodes[k].name() + ".v");
    if (current(k)) all.push_back(nodes[k].name() + ".i");
  }
  return all;
}

SensorNoise::SensorNoise(Index nodes)
    : volts_(VectorXd::Zero(nodes)), amperes_(volts_), heaviest_row_(volts_) {}

void SensorNoise::see(const VectorXd& volts, const VectorXd& amperes) {
  volts_ = volts_.cwiseMax(volts);
  amperes_ = amperes_.cwiseMax(amperes);
}

void SensorNoise::see(const Window& window) {
  see(window.voltages.cwiseAbs2().rowwise().maxCoeff().cwiseSqrt(),
      window.currents.cwiseAbs2().rowwise().maxCoeff().cwiseSqrt());
  last_seen_ = {window.voltages.rightCols(1), window.currents.rightCols(1), 1};
}

void SensorNoise::fade(const Window& window) {
  const Eigen::ArrayXd enough = 10 * window.currents.cwiseAbs2().rowwise().maxCoeff().cwiseSqrt();
  amperes_ = (enough > 0 && enough < amperes_.array()).select(0.8 * amperes_, amperes_);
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

Deviations SensorNoise::deviations(const Grid& grid, const Blind& blind, double samples) const {
  const Eigen::MatrixX4d shares = shapes();
  const Eigen::ArrayXd sizes = volts();
  const Eigen::ArrayXd row = heaviest_row_.cwiseMax(grid.admittance().cwiseAbs() * sizes.matrix());
  const Eigen::ArrayXd floor =
      (kCurrentFloor + current_doubt_ * std::sqrt(samples)) * amperes_.array() +
      kVoltAmpereFloor / sizes + kSumRounding * row;
  const Eigen::ArrayXd voltage =
      (shares.leftCols(2) * variances_.head(2)).array() + (kVoltageFloor * sizes).square();
  const Eigen::ArrayXd current =
      (shares.rightCols(2) * variances_.tail(2)).array() + floor.square();
  // What is filled in for a hidden voltage errs alike in all samples, so it gets more room.
  return {grid.hidden().select(10 * sizes, blind.voltage.select(sizes, voltage.sqrt())),
          (blind.current || grid.hidden_source())
              .select(row + amperes_.maxCoeff() + floor, current.sqrt()),
          branch_errors(grid, last_seen_, std::sqrt(samples))};
}

void SensorNoise::learn(const Grid& grid, const Window& window, const Blind& blind) {
  // Once a switch is taken out of Y, its rounding stays behind.
  heaviest_row_ = heaviest_row_.cwiseMax(grid.admittance().cwiseAbs() * volts());
  const Eigen::MatrixX4d shares = shapes();
  const Matrix probes = white_probes(volts_.size(), volts_.size() > kFewNodes ? 12 : 48);
  constexpr int kMostRounds = 30;
  for (int round = 0; round < kMostRounds; ++round) {
    const Deviations before = deviations(grid, blind);
    const Whitener whitener = whitener_of(grid, before);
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
  Deviations assumed = deviations(grid, blind, window.samples);
  // The floor is an error that does not average out.
  const double persisting = std::sqrt(window.samples);
  assumed.voltage = assumed.voltage.cwiseMax(persisting * kVoltageFloor * volts());
  assumed.current = assumed.current.cwiseMax(
      persisting * (kCurrentFloor * amperes_ + kVoltAmpereFloor * volts().cwiseInverse()));
  return whitener_of(grid, assumed).errors(window.coherent_part()).squaredNorm() >
         tolerance * noise_bound(grid.equations(), 5);
}

}  // namespace gridid::track
