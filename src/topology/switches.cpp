#include "topology/switches.hpp"

#include "estimate/priors.hpp"
#include "estimate/readings.hpp"
#include "linalg/products.hpp"
#include "linalg/symmetric_least_squares.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {
namespace {

void add_shunt(network::Bus& bus, const Matrix& siemens) {
  Matrix& stray = bus.shunt(network::Shunt::stray);
  stray = stray.size() > 0 ? Matrix(stray + siemens) : siemens;
}

}  // namespace

void sharpen_switches(estimate::Problem& problem, const Flows& flows) {
  const Matrix voltages = estimate::voltages_of(problem);
  for (std::size_t k = 0; k < flows.size(); ++k) {
    network::Element& element = problem.network.elements[k];
    network::Bus& from = problem.network.buses[element.from];
    network::Bus& to = problem.network.buses[element.to];
    const bool is_exact = estimate::drop_noise(problem, element) < 2 * kFinestFit * to.volts;
    if (!is_exact || !element.is_line() || element.prior.idle > 0 || from.is_inferred ||
        to.is_inferred)
      continue;
    const auto across = [&](const network::Bus& bus, const Matrix& windings) {
      return linalg::product(windings, voltages.middleRows(bus.first, bus.size()));
    };
    const Matrix voltage = across(to, element.windings.secondary);
    const Matrix drop = voltage - across(from, element.ratio());
    if (drop.norm() > kTraceOfShunts * voltage.norm()) continue;
    const Matrix steady = linalg::orthonormal_basis(voltage.row(0).transpose(), 0);
    const auto left = [&] { return Matrix(drop - linalg::product(element.series, flows[k])); };
    const Matrix varying = linalg::remainder(flows[k].transpose(), steady);
    const Matrix change = linalg::SymmetricLeastSquares(varying, left().transpose()).solve();
    // More is the rounding that an ideal switch leaves.
    constexpr double kMostChange = 0.1;
    if (!(change.norm() < kMostChange * element.series.norm())) continue;
    element.series += change;
    // The steady drop tells at which end the shunts are.
    const Matrix unexplained = linalg::product(element.admittance(), left());
    const Matrix siemens = unexplained.cwiseProduct(voltage.conjugate())
                               .rowwise()
                               .sum()
                               .cwiseQuotient(voltage.rowwise().squaredNorm())
                               .asDiagonal();
    add_shunt(to, -linalg::congruence(element.windings.secondary.transpose(), siemens));
    add_shunt(from, linalg::congruence(element.ratio().transpose(), siemens));
  }
}

}  // namespace gridid::topology
