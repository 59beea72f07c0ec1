#include "topology/validation.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <string>

#include "estimate/residuals.hpp"
#include "gridid/error.hpp"
#include "topology/observability.hpp"

namespace gridid::topology {
namespace {

/// The squared error of each bus's voltage. The roots and the dead nodes are held. The rows are
/// taken a few at a time, which spares a large grid several copies of its recording.
Eigen::VectorXd squared_errors(const Assembly& assembly, const recording::CompressedRecording& data,
                               const std::vector<recording::Bus>& buses, const Network& network,
                               bool between_phases) {
  const Eigen::Index size = assembly.model.admittance.rows();
  const Eigen::Index measured = data.voltages.cols();
  Mask held = Mask::Ones(size);
  Eigen::VectorXcd voltage_factors = Eigen::VectorXcd::Ones(size);
  Eigen::VectorXcd current_factors = voltage_factors;
  for (std::size_t k = 0; k < buses.size(); ++k) {
    held(buses[k].nodes) = false;
    if (!network.has_gains()) continue;
    voltage_factors(buses[k].nodes) = network.voltage_corrections.factors[k];
    current_factors(buses[k].nodes) = network.current_corrections.factors[k];
  }
  for (const std::size_t root : assembly.roots) held(buses[root].nodes) = true;
  // A bus whose current is unknown is held in the source's place, if it has as many phases.
  const recording::Bus& source = buses[assembly.roots.front()];
  held(source.nodes) = buses[network.root].size() < source.size();
  held(buses[network.root].nodes) = true;
  const network::Predictor predictor(assembly.model.admittance, held);
  // A root without a sensor has whatever voltage suits the others.
  Matrix pulls = Matrix::Zero(size, 0);
  if (const recording::Bus& root = buses[network.root]; root.is_inferred) {
    pulls.setZero(size, root.size());
    pulls(root.nodes, Eigen::all).setIdentity();
    pulls = predictor.errors(pulls, 0 * pulls);
  }
  const Matrix free = linalg::orthonormal_basis(pulls.topRows(measured), 0);

  constexpr Eigen::Index kRowsAtOnce = 64;
  Eigen::VectorXd squares = Eigen::VectorXd::Zero(std::ssize(buses));
  for (Eigen::Index first = 0; first < data.voltages.rows(); first += kRowsAtOnce) {
    const Eigen::Index count = std::min(kRowsAtOnce, data.voltages.rows() - first);
    const auto by_node = [&](const Matrix& readings, const Eigen::VectorXcd& factors) {
      Matrix values = Matrix::Zero(size, count);
      values.topRows(measured) =
          factors.head(measured).asDiagonal() * readings.middleRows(first, count).transpose();
      return values;
    };
    const Matrix errors = linalg::remainder(predictor
                                                .errors(by_node(data.voltages, voltage_factors),
                                                        by_node(data.currents, current_factors))
                                                .topRows(measured),
                                            free);
    for (Eigen::Index k = 0; k < squares.size() && !buses[k].is_inferred; ++k) {
      Matrix missed = errors(buses[k].nodes, Eigen::all);
      if (between_phases && buses[k].size() > 1) missed.rowwise() -= missed.colwise().mean().eval();
      squares(k) += missed.squaredNorm();
    }
  }
  return squares / static_cast<double>(data.samples);
}

/// Whether no load returns current through the ground.
bool is_three_wire(const std::vector<recording::Bus>& buses, double noise) {
  return std::ranges::all_of(buses, [&](const recording::Bus& bus) {
    return bus.current.rowwise().sum().norm() <= (1e-3 + 10 * noise) * bus.current.norm();
  });
}

}  // namespace

std::vector<std::string> require_passive(const Network& network,
                                         const std::vector<recording::Bus>& buses,
                                         const Noise& noise) {
  // The reactance may be negative, at a series capacitor; the resistance never is.
  const auto is_active = [](const Impedance& entry) {
    return entry.phase_i == entry.phase_j && entry.status == Status::estimated &&
           entry.ohms.real() < -std::max(10 * entry.r_se, 0.01 * std::abs(entry.ohms));
  };
  std::vector<std::string> names;
  for (const Link& link : network.links) {
    if (std::ranges::any_of(judge_impedances(link), is_active)) {
      names.push_back(fmt::format("{}-{}", buses[link.parent].name, buses[link.child].name));
    }
  }
  if (names.empty()) return {};
  if (!noise.is_rounding() &&
      4 * std::ssize(names) < std::ranges::count_if(network.links, &Link::drop_shows)) {
    return {"a negative resistance, so not to be trusted: " + base::name_some(names)};
  }
  throw BadFitError(fmt::format("no grid fits it: the resistance of {} comes out negative; check "
                                "that currents count as injected, so that a load's is the negative "
                                "of what it draws",
                                base::name_some(names)),
                    1);
}

void require_visible_drops(const Network& network) {
  if (std::ranges::any_of(network.links, &Link::drop_shows)) return;
  throw BadFitError(fmt::format("no branch's voltage drop shows above the noise of {:.1e} per "
                                "unit; check that voltages and "
                                "currents are of the same instants, or record for longer",
                                network.noise),
                    1);
}

std::vector<std::size_t> unexplained_buses(const JointFit& fit) {
  std::vector<std::size_t> found;
  for (std::size_t k = 0; k < fit.unexplained.size(); ++k) {
    if (fit.unexplained[k] > 0) found.push_back(k);
  }
  std::ranges::sort(found, std::greater{}, [&](std::size_t k) { return fit.unexplained[k]; });
  return found;
}

void require_explained(const JointFit& fit, const std::vector<recording::Bus>& buses) {
  if (fit.dispersion <= kMostDispersion) return;
  const std::vector<std::size_t> worst = unexplained_buses(fit);
  throw BadFitError(
      fmt::format(
          "no grid fits it: the best model leaves {:.2g} times the noise in the {}; look there "
          "for unmeasured loads, a faulty sensor, or a change during the recording",
          std::sqrt(fit.dispersion),
          worst.empty() ? "currents" : "voltages, most at " + recording::name_buses(buses, worst)),
      std::sqrt(fit.dispersion));
}

double require_prediction(const Assembly& assembly, const recording::CompressedRecording& data,
                          const std::vector<recording::Bus>& buses, const Network& network,
                          double noise) {
  // In three wires only stray capacitance sets the voltage to ground, which no current predicts.
  const Eigen::VectorXd squares =
      squared_errors(assembly, data, buses, network, is_three_wire(buses, noise));
  // Solving a Y that holds switches beside lines costs some digits even on exact data.
  const double allowed = 10 * noise + 1e-6;
  std::vector<std::string> names;
  double sum = 0;
  for (Eigen::Index k = 0; k < squares.size(); ++k) {
    const double square = squares(k) / buses[k].voltage.squaredNorm();
    sum += square;
    if (!(square <= allowed * allowed)) names.push_back(buses[k].name);
  }
  const double residual =
      std::sqrt(sum / double(std::ranges::count(buses, false, &recording::Bus::is_inferred)));
  if (residual <= allowed) return residual;
  throw BadFitError(
      fmt::format("no grid fits it: the best model misses the voltages at {} by {:.1e} per unit, "
                  "at a noise of {:.1e}; check the sensors there, or record for longer",
                  base::name_some(names), residual, noise),
      residual);
}

}  // namespace gridid::topology
