#include "topology/operations.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/names.hpp"
#include "estimate/likelihood.hpp"
#include "linalg/products.hpp"
#include "linalg/subspace.hpp"

namespace gridid::topology {
namespace {

using estimate::Batch;
using linalg::product;
using network::Bus;
using network::Element;

/// A tap on an element or a bank at a bus, and what a rise of 1 in each of its units adds to I - Y
/// V.
struct Cause {
  OperationKind kind;
  std::size_t owner;
  Matrix errors;  ///< whitened, as real and imaginary parts
};

/// One of the screening's rows as a batch of one sample, with the noise of the problem's first.
Batch batch_of(const estimate::Problem& problem, const recording::Fold& rows, Index row,
               const NodeList& places) {
  const Index nodes = problem.network.nodes();
  Batch batch = problem.batches.front();
  batch.steady_weight = 1;
  batch.window = {Matrix::Zero(nodes, 1), Matrix::Zero(nodes, 1), 1};
  for (Index node = 0; node < nodes; ++node) {
    if (places[node] >= rows.voltages.cols()) continue;
    batch.window.voltages(node) = rows.voltages(row, places[node]);
    batch.window.currents(node) = rows.currents(row, places[node]);
  }
  return batch;
}

std::vector<Cause> causes_in(const network::Network& network, const estimate::Likelihood& usual) {
  std::vector<Cause> causes;
  const auto rows_of = [](auto& all, const Bus& bus) {
    return all.middleRows(bus.first, bus.size());
  };
  const Matrix& voltages = usual.truth().voltages;
  for (std::size_t k = 0; k < network.elements.size(); ++k) {
    const Element& element = network.elements[k];
    const Bus& from = network.buses[element.from];
    // The drop that a higher ratio takes away, and the current that it draws more.
    const Matrix flows =
        usual.admittance(k) * product(usual.ratio(k), rows_of(voltages, from)).col(0).asDiagonal();
    Matrix errors = Matrix::Zero(network.nodes(), element.units());
    rows_of(errors, network.buses[element.to]) =
        -product(element.windings.secondary.transpose(), flows);
    rows_of(errors, from) =
        product(usual.ratio(k).transpose(), flows - Matrix(usual.flow(k).col(0).asDiagonal()));
    causes.push_back(
        {OperationKind::tap, k, linalg::real_over_imaginary(usual.whitener().whitened(errors))});
  }
  for (std::size_t k = 0; k < network.buses.size(); ++k) {
    const Bus& bus = network.buses[k];
    Matrix errors = Matrix::Zero(network.nodes(), bus.size());
    rows_of(errors, bus).diagonal() = Complex(0, 1) * rows_of(voltages, bus);
    causes.push_back({OperationKind::capacitor, k,
                      linalg::real_over_imaginary(usual.whitener().whitened(errors))});
  }
  return causes;
}

struct Explanation {
  const Cause* cause = nullptr;
  Eigen::VectorXd amounts{};  ///< of each unit
  double left = 0;
};

/// Units that move by far less than the others do not move at all.
Explanation explain(const Cause& cause, const Matrix& errors) {
  constexpr double kLeastShare = 0.3;
  Eigen::ArrayXd amounts =
      linalg::least_squares(cause.errors, errors, 1e-9 * cause.errors.norm()).real();
  amounts = (amounts.abs() > kLeastShare * amounts.abs().maxCoeff()).select(amounts, 0);
  return {&cause, amounts,
          (errors - product(cause.errors, amounts.matrix().cast<Complex>())).squaredNorm()};
}

/// Moves the device in `network`, and describes one step of it.
Operation operate(network::Network& network, const Explanation& found, double position) {
  const auto& [kind, owner, errors] = *found.cause;
  Operation step{.from = {}, .to = {}, .kind = kind, .steps = found.amounts.sum() > 0 ? 1 : -1};
  const Bus* at = nullptr;
  Eigen::VectorXd moved = found.amounts.cwiseAbs();
  if (kind == OperationKind::tap) {
    // A position is 1 - 1 / ratio, towards the side that it lifts. That may be the element's
    // `from`.
    const Eigen::ArrayXd ratios = (1 - position * moved.array()).pow(-step.steps);
    network = network.in({.taps = {{owner, ratios.cast<Complex>()}}});
    const Element& element = network.elements[owner];
    const bool lifts_to = std::exchange(step.steps, 1) > 0;
    at = &network.buses[lifts_to ? element.to : element.from];
    step.from = network.buses[lifts_to ? element.from : element.to].name;
    step.to = at->name;
    moved = (lifts_to ? element.windings.secondary : element.windings.primary)
                .cwiseAbs()
                .transpose()
                .lazyProduct(moved)
                .eval();
  } else {
    Bus& bus = network.buses[owner];
    Matrix& bank = bus.shunt(network::Shunt::bank);
    if (bank.size() == 0) bank.setZero(bus.size(), bus.size());
    bank.diagonal().imag() += position * found.amounts;
    at = &bus;
    step.from = bus.name;
  }
  for (Index p = 0; p < at->size(); ++p) {
    if (moved(p) > 0) step.phases.push_back(at->phases[p]);
  }
  return step;
}

}  // namespace

bool gather_regulators(network::Network& network, const Flows& flows) {
  std::vector<std::size_t> stubs;
  std::vector<std::size_t> feeders;
  for (std::size_t k = 0; k < network.elements.size(); ++k) {
    const Element& element = network.elements[k];
    if (element.is_line() && network.moving_taps(element) > 0)
      (flows[k].isZero(0) ? stubs : feeders).push_back(k);
  }
  bool has_moved = false;
  for (const std::size_t place : stubs) {
    Element& stub = network.elements[place];
    // Whether the same taps lift both.
    const auto are_alike = [&](std::size_t a, std::size_t b) {
      const std::vector<int>& phases = network.buses[a].phases;
      return phases == network.buses[b].phases &&
             network.moving_taps({a, b, network::line_between(phases, phases, phases), {}, {}}) ==
                 0;
    };
    for (const std::size_t k : feeders) {
      Element& feeder = network.elements[k];
      const std::size_t near = are_alike(stub.from, feeder.from) ? feeder.from : feeder.to;
      if (!are_alike(stub.from, near) || !are_alike(stub.to, feeder.other(near))) continue;
      if (stub.from != near && stub.to != near) {
        stub.from = near;
        stub.is_provisional = feeder.is_provisional = has_moved = true;
      }
      break;
    }
  }
  return has_moved;
}

Operated place_gears(const estimate::Problem& problem, const screen::Findings& findings,
                     const NodeList& places) {
  // A cause must explain all but this share of a gear's effect.
  constexpr double kMostLeft = 0.2;
  // Of one step, in the noise of one sample: unmeasured loads explain what does less.
  constexpr double kClearMisfit = 50;
  Operated operated{problem.network};
  if (findings.gears.empty()) return operated;
  const estimate::Likelihood usual(problem, batch_of(problem, findings.responses, 0, places));
  const std::vector<Cause> causes = causes_in(problem.network, usual);
  for (Index row = 1; const screen::GearFindings& gear : findings.gears) {
    estimate::Window response = batch_of(problem, findings.responses, row++, places).window;
    if (const Eigen::VectorXcd& all = problem.gains.corrections; all.size() > 0) {
      response.voltages.array() *= all.head(problem.network.nodes()).array().exp();
      response.currents.array() *= all.tail(problem.network.nodes()).array().exp();
    }
    const Matrix errors = linalg::real_over_imaginary(usual.whitener().errors(response));
    Explanation best{.left = errors.squaredNorm()};
    if (best.left * gear.step * gear.step < kClearMisfit) continue;
    for (const Cause& cause : causes) {
      if (Explanation one = explain(cause, errors); one.left < best.left) best = std::move(one);
    }
    if (best.left > kMostLeft * errors.squaredNorm()) {
      // An unmeasured load jumps too.
      if (problem.may_lack_loads) continue;
      operated.notices.push_back(fmt::format(
          "something that is no tap or bank moved {} times, first before sample {}; the model has "
          "it at its mean",
          gear.moves.size(), gear.moves.front().sample));
      continue;
    }
    const Operation step = operate(operated.last, best, gear.last_position);
    for (const auto& [sample, time, steps] : gear.moves) {
      Operation& operation = operated.operations.emplace_back(step);
      operation.sample = sample;
      operation.time = time;
      operation.steps *= steps;
    }
  }
  std::ranges::stable_sort(operated.operations, {}, &Operation::sample);
  return operated;
}

}  // namespace gridid::topology
