#include "topology/validation.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "base/names.hpp"
#include "estimate/part.hpp"
#include "gridid/error.hpp"
#include "linalg/products.hpp"
#include "linalg/subspace.hpp"
#include "network/predictor.hpp"

namespace gridid::topology {
namespace {

/// A branch that leaves this share of its drop unexplained is as likely wrong as right.
constexpr double kEvenDoubt = 0.05;

constexpr const char* kCheckTheSign =
    "check that currents count as injected, so that a load's is the negative of what it draws";

std::string name_of(const Branch& branch) { return fmt::format("{}-{}", branch.from, branch.to); }

bool is_resolved(const Branch& branch) {
  return branch.status == Status::estimated || branch.status == Status::partial;
}

/// The reactance may be negative, at a series capacitor; the resistance never is.
bool generates_power(const Branch& branch) {
  const auto is_negative = [](const auto& z) {
    return z.status == Status::estimated &&
           z.ohms.real() < -std::max(10 * z.r_se, 0.01 * std::abs(z.ohms));
  };
  return (branch.positive_sequence && is_negative(*branch.positive_sequence)) ||
         std::ranges::any_of(branch.impedances, [&](const Impedance& entry) {
           return entry.phase_i == entry.phase_j && is_negative(entry);
         });
}

/// For each bus, whether only stray capacitance sets its voltage to ground, which no current
/// predicts: behind a delta winding, or anywhere if no current returns through the ground.
std::vector<bool> floating_buses(const Assembly& assembly, const network::Network& network) {
  std::vector<bool> floats(network.buses.size(), false);
  const bool has_three_wires =
      std::ranges::all_of(network.elements, [](const network::Element& element) {
        return element.prior.idle > 0 || element.windings.floats();
      });
  if (has_three_wires) floats.flip();
  for (const std::size_t k : assembly.elements) {
    const network::Element& element = network.elements[k];
    if (element.windings.floats() ||
        (element.is_line() && (floats[element.from] || floats[element.to]))) {
      floats[element.to] = true;
      if (element.is_line()) floats[element.from] = true;
    }
  }
  return floats;
}

}  // namespace

void require_losses(const Guess& guess, const Verdict& verdict) {
  // Gains and unmeasured generators can hide the losses too.
  if (guess.problem.gains.are_fitted() || !verdict.unmeasured.empty() ||
      std::ranges::all_of(verdict.doubts, [](double doubt) { return doubt == 0; }))
    return;
  double lost = 0;
  for (const estimate::Batch& batch : guess.problem.batches)
    lost += linalg::real_dot(batch.window.currents.topRows(batch.window.voltages.rows()),
                             batch.window.voltages);
  if (lost >= 0) return;
  throw BadFitError(
      fmt::format("no grid fits it: more power leaves the grid than enters it; {}", kCheckTheSign),
      std::sqrt(verdict.dispersion));
}

std::vector<std::string> require_passive(Model& model) {
  std::vector<std::string> names;
  for (Branch& branch : model.branches) {
    if (!generates_power(branch)) continue;
    names.push_back(name_of(branch));
    branch.confidence = 0;
  }
  if (names.empty()) return {};
  if (2 * std::ssize(names) < std::ranges::count_if(model.branches, is_resolved))
    return {"a negative resistance, so not to be trusted: " + base::name_some(names)};
  throw BadFitError(fmt::format("no grid fits it: the resistance of {} comes out negative; {}",
                                base::name_some(names), kCheckTheSign),
                    1);
}

std::vector<std::string> require_explained(Assembly& assembly, const Verdict& verdict) {
  std::vector<std::pair<double, std::string>> doubted;
  double carrying = 0;
  for (std::size_t k = 0; k < assembly.elements.size(); ++k) {
    Branch& branch = assembly.model.branches[k];
    const double doubt = verdict.doubts[assembly.elements[k]];
    *branch.confidence /= 1 + std::pow(doubt / kEvenDoubt, 2);
    if (doubt > kEvenDoubt / 3) doubted.emplace_back(doubt, name_of(branch));
    carrying += 1;
  }
  if (doubted.empty() && std::isfinite(verdict.dispersion)) return {};
  std::ranges::sort(doubted, std::greater{});
  std::vector<std::string> names;
  double wrong = 0;
  for (const auto& [doubt, name] : doubted) {
    names.push_back(name);
    wrong += doubt > kEvenDoubt ? 1 : 0;
  }
  // Less than this may be noise that was measured too low, or that is not white.
  constexpr double kBeyondDoubt = 4;
  if (!std::isfinite(verdict.dispersion) ||
      (2 * wrong > carrying && verdict.dispersion > kBeyondDoubt)) {
    throw BadFitError(
        fmt::format("no grid fits it: the best model leaves {:.2g} times the noise, and cannot "
                    "explain the drops of {} of its {} branches, least of all {}; look there for a "
                    "faulty sensor or a change during the recording",
                    std::sqrt(verdict.dispersion), wrong, carrying, base::name_some(names)),
        std::sqrt(verdict.dispersion));
  }
  return {
      fmt::format("more than noise is left of the voltages at {}: a branch there may be wrong, so "
                  "they have less confidence and wider standard errors",
                  base::name_some(names))};
}

double prediction_error(const Assembly& assembly, const Guess& guess, const Verdict& verdict,
                        const recording::CompressedRecording& data) {
  const network::Network& network = guess.problem.network;
  const auto places_of = [&](const std::vector<std::size_t>& buses) {
    NodeList nodes = estimate::nodes_of(network, buses);
    for (Index& node : nodes) node = guess.places[node];
    return nodes;
  };
  const Index size = assembly.model.admittance.rows();
  const Index measured = data.voltages.cols();
  Mask held = Mask::Ones(size);
  held(guess.places) = false;
  held(places_of(assembly.roots)) = true;
  Eigen::VectorXcd voltage_factors = Eigen::VectorXcd::Ones(size);
  Eigen::VectorXcd current_factors = voltage_factors;
  if (const Eigen::VectorXcd& all = guess.problem.gains.corrections; all.size() > 0) {
    voltage_factors(guess.places) = all.head(network.nodes()).array().exp();
    current_factors(guess.places) = all.segment(network.nodes(), network.nodes()).array().exp();
  }
  const network::Predictor predictor(assembly.model.admittance, held);
  std::vector<std::size_t> open;
  for (const estimate::UnmeasuredPower& power : verdict.unmeasured) open.push_back(power.bus);
  const NodeList open_nodes = places_of(open);
  Matrix pulls = Matrix::Zero(size, std::ssize(open_nodes));
  for (Index k = 0; k < pulls.cols(); ++k) pulls(open_nodes[k], k) = 1;
  if (pulls.size() > 0) pulls = predictor.errors(0 * pulls, pulls);
  const Matrix free = linalg::orthonormal_basis(pulls.topRows(measured), 1e-12 * pulls.norm());
  const std::vector<bool> floats = floating_buses(assembly, network);
  // A few rows at a time, which spares a large grid several copies of its recording.
  constexpr Index kRowsAtOnce = 64;
  double sum = 0;
  for (Index first = 0; first < data.voltages.rows(); first += kRowsAtOnce) {
    const Index count = std::min(kRowsAtOnce, data.voltages.rows() - first);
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
    for (std::size_t k = 0; k < network.buses.size(); ++k) {
      const network::Bus& bus = network.buses[k];
      if (bus.is_inferred) continue;
      Matrix missed = errors(places_of({k}), Eigen::all);
      if (floats[k] && bus.size() > 1) missed.rowwise() -= missed.colwise().mean().eval();
      sum += missed.squaredNorm() / (bus.volts * bus.volts * static_cast<double>(bus.size()));
    }
  }
  const auto buses = std::ranges::count(network.buses, false, &network::Bus::is_inferred);
  return std::sqrt(sum / static_cast<double>(data.samples) / static_cast<double>(buses));
}

}  // namespace gridid::topology
