#include "topology/loop_fit.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <utility>

#include "linalg/matrix_fit.hpp"

namespace gridid::topology {
namespace {

/// One term of the current balance: `across` times an admittance, in some of the bus's phases.
struct LoopTerm {
  std::vector<int> phases;
  Matrix across;
  Matrix ratio;  ///< of a branch: from the neighbour's phases to `phases`
};

LoopTerm branch_term(const recording::Bus& bus, const recording::Bus& neighbour,
                     const std::vector<int>& phases, const Matrix& ratio) {
  return {phases,
          bus.voltage * recording::phase_selector(bus.phases, phases) -
              neighbour.voltage * ratio.transpose(),
          ratio};
}

LoopTerm line_term(const recording::Bus& bus, const recording::Bus& neighbour,
                   const std::vector<int>& phases) {
  return branch_term(bus, neighbour, phases, recording::phase_selector(phases, neighbour.phases));
}

/// A ratio T fitted as a line Y leaves the shunt Y (T^-1 - I). Returns the term with that ratio, if
/// it accounts for nearly all of the bus's shunt.
std::optional<LoopTerm> unmask_ratio(const recording::Bus& bus, const recording::Bus& neighbour,
                                     const LoopTerm& term, const Matrix& admittance,
                                     const Matrix& shunt) {
  const Matrix placement = recording::phase_selector(term.phases, bus.phases);
  const Eigen::VectorXcd excess =
      (linalg::pseudo_inverse(admittance) * placement * shunt * placement.transpose())
          .diagonal()
          .real();
  const Matrix rest = shunt - placement.transpose() * admittance * excess.asDiagonal() * placement;
  if (excess.norm() < 3e-3 || rest.norm() > 0.03 * shunt.norm()) return {};
  const Eigen::VectorXcd taps = (excess.array() + 1).inverse();
  return branch_term(bus, neighbour, term.phases, taps.asDiagonal() * term.ratio);
}

/// A thousand times the admittance that would pass the bus's current.
double broad_spread(const recording::Bus& bus, const LoopTerm& term) {
  return 1e3 * bus.current.norm() / std::max(term.across.norm(), recording::kRounding * bus.volts);
}

/// `noise` is what has been taken out of the bus's voltage. The misfit counts it again.
linalg::MatrixFit fit_terms(const recording::Bus& bus, const std::vector<LoopTerm>& terms,
                            const Matrix& noise, std::size_t samples) {
  std::vector<Matrix> channels;
  std::vector<Matrix> placements;
  linalg::MatrixProblem problem;
  for (const LoopTerm& term : terms) {
    channels.push_back(term.across);
    placements.push_back(recording::phase_selector(term.phases, bus.phases));
    const Eigen::Index size = term.across.cols();
    problem.unknowns.push_back(
        {Matrix::Zero(size, size), broad_spread(bus, term), linalg::Freedom::symmetric});
  }
  channels.push_back(bus.current);
  channels = linalg::triangular_blocks(std::move(channels));
  problem.derivative = [&](const std::vector<Matrix>&, std::size_t k,
                           const Matrix& move) -> Matrix {
    return -channels[k] * move * placements[k];
  };
  problem.residual = [&](const std::vector<Matrix>& x) {
    Matrix rest = channels.back();
    for (std::size_t k = 0; k < x.size(); ++k) rest += problem.derivative(x, k, x[k]);
    return rest;
  };
  // The first pass only measures the scatter by which the second is weighted.
  const double to_deviation =
      1 / std::sqrt(2 * static_cast<double>(samples - terms.size()) * double(bus.size()));
  const double least = recording::kRounding * bus.current.norm();
  problem.deviation = least * to_deviation;
  const auto fit_with_noise = [&] {
    linalg::MatrixFit fit = linalg::fit_matrices(problem);
    Matrix total = Matrix::Zero(bus.size(), bus.size());
    for (std::size_t k = 0; k < terms.size(); ++k)
      total += placements[k].transpose() * fit.values[k] * placements[k];
    fit.misfit = std::hypot(fit.misfit, (noise * total).norm());
    return fit;
  };
  problem.deviation = std::max(fit_with_noise().misfit, least) * to_deviation;
  return fit_with_noise();
}

/// What the bus's current and its neighbours leave of its voltage. In a regressor, that would
/// shrink the admittances.
Matrix own_noise(const recording::Bus& bus, const std::vector<const recording::Bus*>& neighbours) {
  std::vector<Matrix> causes{bus.current / bus.current.norm()};
  for (const recording::Bus* neighbour : neighbours) causes.push_back(neighbour->voltage_basis);
  return linalg::remainder(
      bus.voltage, linalg::orthonormal_basis(linalg::side_by_side(causes), recording::kRounding));
}

}  // namespace

std::optional<BusFit> fit_junction(const recording::Bus& measured,
                                   const std::vector<const recording::Bus*>& neighbours,
                                   const Noise& noise) {
  // A lone neighbour may lack phases, whose voltages are then no noise.
  const bool is_cleaned = !noise.is_rounding() && neighbours.size() > 1;
  const Matrix removed =
      is_cleaned ? own_noise(measured, neighbours) : Matrix(0 * measured.voltage);
  recording::Bus bus = measured;
  bus.voltage -= removed;
  std::vector<LoopTerm> terms;
  for (const recording::Bus* neighbour : neighbours) {
    std::vector<int> shared;
    std::ranges::set_intersection(bus.phases, neighbour->phases, std::back_inserter(shared));
    if (shared.empty()) return {};
    terms.push_back(line_term(bus, *neighbour, shared));
  }
  terms.push_back({bus.phases, bus.voltage, {}});

  // A line need not have every phase that its two ends share.
  linalg::MatrixFit fit = fit_terms(bus, terms, removed, noise.samples);
  bool narrowed = false;
  for (std::size_t k = 0; k < neighbours.size(); ++k) {
    const Eigen::VectorXd sizes = fit.values[k].diagonal().cwiseAbs();
    const Eigen::MatrixXd errors = linalg::standard_errors(fit.errors[k]).cwiseAbs();
    if (!(errors.maxCoeff() < (noise.is_rounding() ? 0.05 : 0.15) * sizes.maxCoeff())) return {};
    std::vector<int> phases;
    for (Eigen::Index p = 0; p < sizes.size(); ++p) {
      if (sizes(p) > std::max(5 * errors(p, p), 1e-2 * sizes.maxCoeff())) {
        phases.push_back(terms[k].phases[p]);
      }
    }
    if (phases == terms[k].phases) continue;
    terms[k] = line_term(bus, *neighbours[k], phases);
    narrowed = true;
  }

  if (narrowed) fit = fit_terms(bus, terms, removed, noise.samples);
  for (std::size_t k = 0; k < neighbours.size(); ++k) {
    if (auto term = unmask_ratio(bus, *neighbours[k], terms[k], fit.values[k], fit.values.back())) {
      terms[k] = std::move(*term);
      fit = fit_terms(bus, terms, removed, noise.samples);
    }
  }
  double siemens = 0;
  for (const Matrix& admittance : fit.values) siemens += admittance.norm();
  // The current's misfit and variation, as the voltages that they amount to.
  const double per_unit = 1 / (siemens * bus.volts);
  const Relation relation{
      .drop = linalg::remainder(bus.current, bus.voltage_basis).norm() * per_unit,
      .misfit = fit.misfit * per_unit,
      .ohms = 0};
  BusFit junction{
      .links = {}, .shunt = fit.values.back(), .unexplained = noise.unexplained(relation)};
  double variance = 0;
  for (std::size_t k = 0; k < neighbours.size(); ++k) {
    const Matrix impedance = linalg::pseudo_inverse(fit.values[k]);
    const Matrix placement = recording::phase_selector(terms[k].phases, bus.phases);
    if (!shunt_is_plausible(impedance, placement * junction.shunt * placement.transpose()))
      return {};
    if (impedance.trace().real() + impedance.trace().imag() <= 0) return {};
    Link link{.phases = terms[k].phases,
              .ratio = terms[k].ratio,
              .impedance = impedance,
              .impedance_errors = {},
              .uninformed_error = impedance.norm(),
              .ohms = impedance.cwiseAbs().maxCoeff(),
              .flow = terms[k].across * fit.values[k]};
    for (const Matrix& error : fit.errors[k]) {
      link.impedance_errors.emplace_back(impedance * error * impedance);  // dZ = -Z dY Z
    }
    if (std::abs(std::log(bus.volts / neighbours[k]->volts)) > 0.18)
      link.windings = Windings::by_phase;
    variance +=
        linalg::standard_errors(link.impedance_errors).squaredNorm() / impedance.squaredNorm();
    junction.links.push_back(std::move(link));
  }
  junction.error = std::sqrt(variance);
  if (!noise.is_rounding()) {
    // Only the bus's own current sets the admittances' scale, in each phase.
    const Matrix varying =
        linalg::triangular_factor(linalg::remainder(bus.current, bus.voltage_basis));
    const double weakest = varying.diagonal().cwiseAbs().minCoeff();
    junction.error +=
        1 / (1 + weakest / fit.misfit * std::sqrt(static_cast<double>(noise.samples)));
  }
  return junction;
}

}  // namespace gridid::topology
