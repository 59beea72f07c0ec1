#include "estimate/standard_errors.hpp"

#include <algorithm>
#include <cmath>

namespace gridid::estimate {
namespace {

using Eigen::MatrixXd;

/// A shunt Y midway along Z adds Z^2 Y / 4 to it.
constexpr double kShuntBetween = 0.25;

/// Independent errors of an impedance, from the covariance of its parameters.
std::vector<Matrix> errors_of(const network::Element& element, const Parameters& parameters,
                              Index first, MatrixXd covariance) {
  covariance.diagonal() *= 1 + 1e-9;
  const linalg::Cholesky factor(covariance);
  const MatrixXd root = factor.is_positive()
                            ? factor.lower()
                            : MatrixXd(covariance.diagonal().cwiseSqrt().asDiagonal());
  const Index units = element.units();
  std::vector<Matrix> errors(root.cols(), Matrix::Zero(units, units));
  for (Index row = 0; row < root.rows(); ++row) {
    const Parameter& one = parameters.all[first + row];
    const Eigen::Vector3cd& a = parameters.ports[one.port].mix;
    const Eigen::Vector3cd& b = parameters.ports[one.other_port].mix;
    Eigen::Matrix3cd move = one.unit * a * b.transpose();
    if (one.port != one.other_port) move += move.transpose().eval();
    for (Index error = 0; error <= row; ++error)
      errors[error] += root(row, error) * move.topLeftCorner(units, units);
  }
  return errors;
}

}  // namespace

Eigen::VectorXd unexplained_by_bus(const Problem& problem,
                                   const std::vector<Likelihood>& likelihoods) {
  Eigen::VectorXd unexplained(std::ssize(problem.network.buses));
  Index place = 0;
  for (const network::Bus& bus : problem.network.buses) {
    double misfit = 0;
    for (const Likelihood& likelihood : likelihoods)
      misfit += likelihood.misfit_by_channel().segment(bus.first, bus.size()).sum();
    unexplained(place++) = excess_of(misfit, problem.samples() * static_cast<double>(bus.size()));
  }
  return unexplained;
}

void record_errors(Problem& problem, const Descent& descent, const Descent::Covariance& covariance,
                   const Eigen::VectorXd& unexplained) {
  const Parameters& parameters = descent.parameters();
  const MatrixXd& matrix = covariance.matrix;
  if (problem.gains.are_fitted()) problem.gains.errors.setZero(problem.channels());
  const double anywhere =
      excess_of(descent.misfit(), freedom_of(problem)) / double(problem.network.buses.size());
  const Index required =
      parameters.optional.empty() ? matrix.rows() : parameters.optional.front().first;
  for (Index first = 0; first < required;) {
    const Parameter& one = parameters.all[first];
    if (one.kind == Parameter::Kind::gain)
      problem.gains.errors(static_cast<Index>(one.owner)) +=
          one.unit * std::sqrt(matrix(first, first));
    if (one.kind != Parameter::Kind::series) {
      ++first;
      continue;
    }
    network::Element& element = problem.network.elements[one.owner];
    const Index count = element.units() * (element.units() + 1);
    if (element.is_admittance()) {
      element.errors =
          errors_of(element, parameters, first, matrix.block(first, first, count, count));
      first += count;
      continue;
    }
    // As much as stays unexplained at its ends may have gone into its impedances instead.
    const double nearby = std::max({unexplained(static_cast<Index>(element.from)),
                                    unexplained(static_cast<Index>(element.to)), anywhere});
    MatrixXd own = matrix.block(first, first, count, count) *
                   std::max(1.0, nearby / descent.dispersion() / static_cast<double>(count));
    // Along what the ridge holds, the parameters are as uncertain as their priors.
    const MatrixXd held = covariance.ridge.asDiagonal() * matrix.middleCols(first, count);
    own += held.transpose().lazyProduct(held);
    // The tight prior of an idle direction is a convenience, and no knowledge.
    const Index idle_port = one.port + element.units() - element.prior.idle;
    for (Index k = 0; k < count; ++k) {
      const Parameter& part = parameters.all[first + k];
      if (part.other_port >= idle_port) own(k, k) += std::norm(10 * element.prior.ohms / part.unit);
    }
    // It may stand for several in a row, whose sum a shunt between them changes.
    for (Index k = 0; k < count && problem.hidden.any(); ++k) {
      const double siemens = problem.network.shunt_at(element.from).norm() +
                             problem.network.shunt_at(element.to).norm();
      own(k, k) += std::norm(kShuntBetween * siemens * std::pow(element.prior.ohms, 2) /
                             parameters.all[first + k].unit);
    }
    element.errors = errors_of(element, parameters, first, std::move(own));
    // A device's phases often err alike, and a ratio takes that up unseen.
    if (problem.gains.are_fitted() && !element.is_line())
      element.errors.emplace_back(
          std::max(problem.gains.voltage_spread, problem.gains.current_spread) * element.series);
    first += count;
  }
}

Matrix standard_errors(const std::vector<Matrix>& errors) {
  Matrix total = Matrix::Zero(errors.front().rows(), errors.front().cols());
  for (Index k = 0; k < total.size(); ++k) {
    Complex squares = 0;
    for (const Matrix& error : errors)
      squares += Complex(std::pow(error(k).real(), 2), std::pow(error(k).imag(), 2));
    total(k) = {std::sqrt(squares.real()), std::sqrt(squares.imag())};
  }
  return total;
}

}  // namespace gridid::estimate
