#include "topology/connections.hpp"

#include <cmath>

#include "linalg/products.hpp"

namespace gridid::topology {

std::vector<network::Element> open_banks_like(const estimate::Problem& problem,
                                              std::size_t element) {
  const network::Element& present = problem.network.elements[element];
  const network::Bus& from = problem.network.buses[present.from];
  const network::Bus& to = problem.network.buses[present.to];
  if (!present.windings.mixes_phases() || to.size() < 3 || from.size() < 2) return {};
  const Matrix usual = problem.batches.front().window.coherent_part().voltages;
  const Eigen::VectorXcd primaries = usual.middleRows(from.first, from.size());
  const Matrix between = network::possible_windings(3).bottomRows(3);
  std::vector<network::Element> banks;
  for (Index first = 0; first < 3; ++first) {
    // A unit's impedance between phases is three times that of a wye's.
    const double ohms = 3 * present.prior.ohms;
    network::Element bank{
        .from = present.from,
        .to = present.to,
        .windings = {network::Connection::open_wye, Matrix::Zero(2, from.size()), Matrix(2, 3)},
        .turns = Eigen::VectorXcd(2),
        .series = std::polar(ohms, 1.0) * Matrix::Identity(2, 2),
        .prior = {.ohms = ohms}};
    bool is_in_phase = true;
    for (Index unit = 0; unit < 2; ++unit) {
      bank.windings.secondary.row(unit) = between.row((first + unit) % 3);
      const Eigen::VectorXcd turns =
          linalg::product(bank.windings.secondary.row(unit), usual.middleRows(to.first, 3))(0) *
          primaries.cwiseInverse();
      Index phase = 0;
      const double turned = (turns.imag().array() / turns.real().array()).abs().minCoeff(&phase);
      is_in_phase &= std::atan(turned) < network::kHalfClockStep;
      bank.windings.primary(unit, phase) = 1;
      bank.turns(unit) = turns(phase).real();
    }
    if (is_in_phase) banks.push_back(std::move(bank));
  }
  return banks;
}

}  // namespace gridid::topology
