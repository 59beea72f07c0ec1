#include "identify/validation.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <string>

#include "gridid/error.hpp"
#include "identify/observability.hpp"
#include "identify/residuals.hpp"

namespace gridid {
namespace {

/// With the roots held, and the dead nodes.
Matrix errors_at_live_nodes(const Model& model, const std::vector<Bus>& buses,
                            const std::vector<std::size_t>& roots) {
  const Eigen::Index size = model.admittance.rows();
  Matrix voltages = Matrix::Zero(size, buses.front().voltage.rows());
  Matrix currents = voltages;
  Eigen::Array<bool, Eigen::Dynamic, 1> held = Eigen::Array<bool, Eigen::Dynamic, 1>::Ones(size);
  for (const Bus& bus : buses) {
    voltages(bus.nodes, Eigen::all) = bus.voltage.transpose();
    currents(bus.nodes, Eigen::all) = bus.current.transpose();
    held(bus.nodes) = false;
  }
  for (const std::size_t root : roots) held(buses[root].nodes) = true;
  return prediction_errors(model, voltages, currents, held);
}

/// Whether no load returns current through the ground.
bool is_three_wire(const std::vector<Bus>& buses, double noise) {
  return std::ranges::all_of(buses, [&](const Bus& bus) {
    return bus.current.rowwise().sum().norm() <= (1e-3 + 10 * noise) * bus.current.norm();
  });
}

}  // namespace

std::vector<std::string> require_passive(const Network& network, const std::vector<Bus>& buses,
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
    return {"a negative resistance, so not to be trusted: " + name_some(names)};
  }
  throw BadFitError(fmt::format("no grid fits it: the resistance of {} comes out negative; check "
                                "that currents count as injected, so that a load's is the negative "
                                "of what it draws",
                                name_some(names)),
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

void require_explained(const JointFit& fit, const std::vector<Bus>& buses) {
  if (fit.dispersion <= kMostDispersion) return;
  const std::vector<std::size_t> worst = unexplained_buses(fit);
  throw BadFitError(
      fmt::format(
          "no grid fits it: the best model leaves {:.2g} times the noise in the {}; look there "
          "for an unmeasured load or bus, a faulty sensor, or a change during the recording",
          std::sqrt(fit.dispersion),
          worst.empty() ? "currents" : "voltages, most at " + name_some(buses, worst)),
      std::sqrt(fit.dispersion));
}

double require_prediction(const Model& model, const std::vector<Bus>& buses,
                          const std::vector<std::size_t>& roots, double noise) {
  const Matrix errors = errors_at_live_nodes(model, buses, roots);
  // Solving a Y that holds switches beside lines costs some digits even on exact data.
  const double allowed = 10 * noise + 1e-6;
  const bool three_wire = is_three_wire(buses, noise);
  std::vector<std::string> names;
  double sum = 0;
  for (const Bus& bus : buses) {
    Matrix missed = errors(bus.nodes, Eigen::all);
    // There only stray capacitance sets the voltage to ground, and the currents cannot predict it.
    if (three_wire && bus.size() > 1) missed.rowwise() -= missed.colwise().mean().eval();
    const double error = missed.norm() / bus.voltage.norm();
    sum += error * error;
    if (!(error <= allowed)) names.push_back(bus.name);
  }
  const double residual = std::sqrt(sum / static_cast<double>(buses.size()));
  if (residual <= allowed) return residual;
  throw BadFitError(
      fmt::format("no grid fits it: the best model misses the voltages at {} by {:.1e} per unit, "
                  "at a noise of {:.1e}; check the sensors there, or record for longer",
                  name_some(names), residual, noise),
      residual);
}

}  // namespace gridid
