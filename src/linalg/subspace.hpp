#pragma once

#include <Eigen/Core>
#include <vector>

#include "base/matrix.hpp"

namespace gridid::linalg {

/// The blocks side by side. There must be at least one.
[[nodiscard]] Matrix side_by_side(const std::vector<Matrix>& blocks);

[[nodiscard]] Matrix stacked(const Matrix& upper, const Matrix& lower);

/// The real parts of its columns, and then the imaginary ones.
[[nodiscard]] Matrix real_and_imaginary(const Matrix& a);
/// Likewise of its rows.
[[nodiscard]] Matrix real_over_imaginary(const Matrix& a);
/// Its columns, and then i times them: real multiples of those give any complex one.
[[nodiscard]] Matrix with_quadratures(const Matrix& a);

/// The R of a = Q R, without its zero rows.
[[nodiscard]] Matrix triangular_factor(Matrix a);
[[nodiscard]] Eigen::MatrixXd real_triangular_factor(Eigen::MatrixXd a);

/// Q^T a for a real orthogonal Q, without its zero rows: at most twice as many as it has columns.
[[nodiscard]] Matrix factor_by_real_combinations(const Matrix& a);

/// Q^H a, for the Q of the QR factorisation of the first `columns`. Those become triangular.
[[nodiscard]] Matrix triangularised(Matrix a, Eigen::Index columns);

/// The R of the blocks side by side, split as they were: every fit between them on a few rows.
[[nodiscard]] std::vector<Matrix> triangular_blocks(std::vector<Matrix> blocks);

/// Orthonormal columns that leave no column of `a` a remainder longer than `negligible`.
[[nodiscard]] Matrix orthonormal_basis(const Matrix& a, double negligible);

/// The columns of `a`, each time the one that those before it leave the longest remainder.
[[nodiscard]] std::vector<Eigen::Index> pivot_order(Matrix a);

/// The part of `a` that is orthogonal to the orthonormal columns of `basis`.
[[nodiscard]] Matrix remainder(const Matrix& a, const Matrix& basis);

/// The shortest x that minimises |a x - b|, with directions of `a` below `negligible` taken as 0.
[[nodiscard]] Matrix least_squares(const Matrix& a, const Matrix& b, double negligible);

/// Of a small matrix. It is not finite if that is singular.
[[nodiscard]] Matrix inverse(Matrix a);

[[nodiscard]] Matrix pseudo_inverse(const Matrix& a);

}  // namespace gridid::linalg
