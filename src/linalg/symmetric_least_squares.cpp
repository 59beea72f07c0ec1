#include "linalg/symmetric_least_squares.hpp"

#include <cmath>
#include <numbers>

#include "linalg/products.hpp"

namespace gridid::linalg {
namespace {

/// The length in Z of a change of 1 at this place.
double length(const Place& place) { return place.row == place.column ? 1 : std::numbers::sqrt2; }

/// Row k gives entry k of Q Z Q^T, from Z at `places` in units of their lengths.
Matrix entries_from(const Matrix& q, const std::vector<Place>& places,
                    const std::vector<Entry>& entries) {
  Matrix rows(std::ssize(entries), std::ssize(places));
  for (Eigen::Index p = 0; p < rows.cols(); ++p) {
    const auto [a, b] = places[p];
    for (Eigen::Index k = 0; k < rows.rows(); ++k) {
      const auto [i, j] = entries[k].place;
      rows(k, p) = (q(i, a) * q(j, b) + q(i, b) * q(j, a)) * (length(places[p]) / 2);
    }
  }
  return rows;
}

void add_at(Matrix& z, const std::vector<Place>& places, const Matrix& lengths) {
  for (Eigen::Index p = 0; p < lengths.rows(); ++p) {
    const auto [a, b] = places[p];
    z(b, a) = z(a, b) += lengths(p, 0) / length(places[p]);
  }
}

/// The shortest x with a x = b, for a wide `a` whose left singular vectors are `rows.right`.
Matrix shortest_solution(const Matrix& a, const SingularBasis& rows, const Matrix& b,
                         double negligible) {
  const Eigen::Index rank = rows.rank_above(negligible);
  const Matrix whitener =
      rows.right.leftCols(rank) * rows.values.head(rank).cwiseInverse().asDiagonal();
  const Matrix orthonormal = product(whitener, a, As::adjoint);
  Matrix x = Matrix::Zero(a.cols(), 1);
  // The rows are orthonormal only as far as their conditioning allows, so refine.
  for (int pass = 0; pass < 4; ++pass) {
    x += product(orthonormal, product(whitener, b - product(a, x), As::adjoint), As::adjoint);
  }
  return x;
}

}  // namespace

SymmetricLeastSquares::SymmetricLeastSquares(const Matrix& a, const Matrix& b)
    : basis_(a), right_adjoint_(basis_.right.adjoint()) {
  const Eigen::Index size = a.cols();
  const Eigen::Index rank = basis_.rank_above(basis_.rounding());
  Eigen::ArrayXd squares = Eigen::ArrayXd::Zero(size);
  squares.head(rank) = basis_.values.head(rank).array().square();
  curvature_ = (squares.replicate(1, size) + squares.transpose().replicate(size, 1)) / 2;
  Matrix pull = Matrix::Zero(size, size);
  pull.topRows(rank) =
      basis_.values.head(rank).asDiagonal() *
      product(product(basis_.left.leftCols(rank), b, As::adjoint), basis_.right.conjugate());
  best_ = symmetric_part(pull).array() * (curvature_ > 0).select(curvature_.inverse(), 0);
}

Matrix SymmetricLeastSquares::solve(const std::vector<Entry>& fixed) const {
  Matrix y = congruence(basis_.right, best_);
  if (fixed.empty()) return y;
  Matrix misfit(std::ssize(fixed), 1);
  for (Eigen::Index k = 0; k < misfit.rows(); ++k) {
    misfit(k, 0) = fixed[k].value - y(fixed[k].place.row, fixed[k].place.column);
  }
  std::vector<Place> unseen;
  std::vector<Place> seen;
  std::vector<double> give;  // the change of Z that adds 1 to the objective
  for (Eigen::Index b = 0; b < y.cols(); ++b) {
    for (Eigen::Index a = b; a < y.rows(); ++a) {
      (curvature_(a, b) > 0 ? seen : unseen).push_back({a, b});
      if (curvature_(a, b) > 0) give.push_back(1 / std::sqrt(curvature_(a, b)));
    }
  }
  const auto gives = Eigen::Map<const Eigen::VectorXd>(give.data(), std::ssize(give)).asDiagonal();

  // Directions that A does not see make up what misfit they can for free; the rest has a cost.
  constexpr double kOutOfReach = 1e-7;
  const Matrix free = entries_from(basis_.right, unseen, fixed);
  const SingularBasis reach(triangular_factor(free.adjoint()));
  const Matrix beyond = reach.right.rightCols(misfit.rows() - reach.rank_above(kOutOfReach));
  const Matrix paid = entries_from(basis_.right, seen, fixed) * gives;
  const Matrix needed = product(beyond, paid, As::adjoint);
  const SingularBasis rows(triangular_factor(needed.adjoint()));
  const Matrix cost =
      shortest_solution(needed, rows, product(beyond, misfit, As::adjoint), rows.rounding());

  Matrix z = best_;
  add_at(z, seen, gives * cost);
  add_at(z, unseen, shortest_solution(free, reach, misfit - product(paid, cost), kOutOfReach));
  y = congruence(basis_.right, z);
  set_entries(y, fixed);
  return y;
}

Matrix SymmetricLeastSquares::ridge(double lambda, const Matrix& centre) const {
  const Eigen::Index rank = basis_.rank_above(basis_.rounding());
  const auto curvature = curvature_.topRows(rank);
  const auto shares = curvature / (curvature + lambda);
  if (2 * rank > centre.rows()) {
    Matrix z = congruence(right_adjoint_, centre);
    z.topRows(rank).array() += (best_ - z).topRows(rank).array() * shares;
    z.bottomLeftCorner(z.rows() - rank, rank) = z.topRightCorner(rank, z.rows() - rank).transpose();
    return congruence(basis_.right, z);
  }
  // The same, from only those rows of Z that move. Their first columns are counted twice.
  const Matrix seen = basis_.right.leftCols(rank);
  Matrix moves = best_.topRows(rank) -
                 product(product(seen, centre, As::adjoint), right_adjoint_, As::is, As::transpose);
  moves.array() *= shares;
  moves.leftCols(rank) /= 2;
  const Matrix half = product(seen, product(moves, basis_.right, As::is, As::transpose));
  return centre + half + half.transpose();
}

}  // namespace gridid::linalg
