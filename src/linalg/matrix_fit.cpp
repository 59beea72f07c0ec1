#include "linalg/matrix_fit.hpp"

#include <utility>

#include "linalg/blas.hpp"

namespace gridid::linalg {
namespace {

constexpr int kMostSteps = 12;
constexpr double kSettled = 0.1;  // length of a step, in standard errors

/// One real parameter: a unit of it moves one matrix by one prior deviation.
struct Direction {
  std::size_t which;
  Matrix move;
};

std::vector<Direction> free_directions(const std::vector<UnknownMatrix>& unknowns) {
  std::vector<Direction> directions;
  for (std::size_t which = 0; which < unknowns.size(); ++which) {
    const auto& [prior, spread, freedom] = unknowns[which];
    if (freedom == Freedom::none) continue;
    for (Eigen::Index i = 0; i < prior.rows(); ++i) {
      for (Eigen::Index j = 0; j < prior.cols(); ++j) {
        const bool is_pattern = freedom == Freedom::real_pattern || freedom == Freedom::pattern;
        if (is_pattern && prior(i, j) == 0.0) continue;
        if (freedom == Freedom::symmetric && j > i) continue;
        Matrix move = Matrix::Zero(prior.rows(), prior.cols());
        move(i, j) = spread;
        if (freedom == Freedom::symmetric) move(j, i) = spread;
        directions.push_back({which, move});
        if (freedom != Freedom::real_pattern && freedom != Freedom::real) {
          directions.push_back({which, move * std::complex<double>(0, 1)});
        }
      }
    }
  }
  return directions;
}

Eigen::VectorXd as_reals(const Matrix& a) {
  return Eigen::Map<const Eigen::VectorXd>(reinterpret_cast<const double*>(a.data()), 2 * a.size());
}

/// The R of the linearised problem [Jacobian | -residual], with the priors as further rows.
Eigen::MatrixXd linearise(const MatrixProblem& problem, const std::vector<Direction>& directions,
                          const std::vector<Matrix>& values) {
  const Eigen::VectorXd residual = as_reals(problem.residual(values));
  const Eigen::Index rows = residual.size();
  const auto count = static_cast<Eigen::Index>(directions.size());
  Eigen::MatrixXd system = Eigen::MatrixXd::Zero(rows + count, count + 1);
  system.col(count).head(rows) = -residual / problem.deviation;
  for (Eigen::Index k = 0; k < count; ++k) {
    const auto& [which, move] = directions[k];
    system.col(k).head(rows) =
        as_reals(problem.derivative(values, which, move)) / problem.deviation;
    system(rows + k, k) = 1;
    system(rows + k, count) =
        as_reals(move).dot(as_reals(problem.unknowns[which].prior - values[which])) /
        move.squaredNorm();
  }
  Eigen::VectorXd reflectors(count + 1);
  const auto height = static_cast<lapack_int>(system.rows());
  LAPACKE_dgeqrf(LAPACK_COL_MAJOR, height, static_cast<lapack_int>(count + 1), system.data(),
                 height, reflectors.data());
  return system.topRows(count);
}

}  // namespace

MatrixFit fit_matrices(const MatrixProblem& problem, std::vector<Matrix> start) {
  MatrixFit fit{.values = std::move(start), .errors = {}, .misfit = 0};
  if (fit.values.empty()) {
    for (const UnknownMatrix& unknown : problem.unknowns) fit.values.push_back(unknown.prior);
  }
  const std::vector<Direction> directions = free_directions(problem.unknowns);
  const auto count = static_cast<Eigen::Index>(directions.size());
  Eigen::MatrixXd r;
  for (int iteration = 0; iteration < kMostSteps; ++iteration) {
    r = linearise(problem, directions, fit.values);
    const Eigen::VectorXd step =
        r.leftCols(count).triangularView<Eigen::Upper>().solve(r.col(count));
    for (Eigen::Index k = 0; k < count; ++k) {
      fit.values[directions[k].which] += step(k) * directions[k].move;
    }
    if (!(r.col(count).norm() > kSettled)) break;
  }
  fit.misfit = problem.residual(fit.values).norm();

  // The covariance is R^-1 R^-T, so the columns of R^-1 are independent errors.
  const Eigen::MatrixXd root = r.leftCols(count).triangularView<Eigen::Upper>().solve(
      Eigen::MatrixXd::Identity(count, count));
  for (const Matrix& value : fit.values) {
    fit.errors.emplace_back(count, Matrix::Zero(value.rows(), value.cols()));
  }
  for (Eigen::Index k = 0; k < count; ++k) {
    for (Eigen::Index error = k; error < count; ++error) {
      fit.errors[directions[k].which][error] += root(k, error) * directions[k].move;
    }
  }
  return fit;
}

Matrix standard_errors(const std::vector<Matrix>& errors) {
  Matrix total = Matrix::Zero(errors.front().rows(), errors.front().cols());
  for (const Matrix& error : errors) {
    total.real() += error.real().cwiseAbs2();
    total.imag() += error.imag().cwiseAbs2();
  }
  total.real() = total.real().cwiseSqrt();
  total.imag() = total.imag().cwiseSqrt();
  return total;
}

}  // namespace gridid::linalg
