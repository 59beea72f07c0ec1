#pragma once

#include <Eigen/Core>
#include <vector>

#include "paper/paper_fit.hpp"

// The paper's algorithm for voltages of low rank.

namespace gridid::paper {

/// The `rank` nodes whose voltages span the others', by QR with column pivoting. Ascending.
[[nodiscard]] std::vector<Eigen::Index> select_basis(const Eigen::MatrixXcd& voltages,
                                                     Eigen::Index rank);

/// With V2 the voltages of `basis` and V1 = X V2 the others: finds Y11 and Y22 from
/// Y22 - X^T Y11 X = C by the lasso or the adaptive lasso, and then Y12 by least squares.
[[nodiscard]] AdmittanceFit fit_low_rank(const std::vector<recording::Fold>& folds,
                                         const std::vector<Eigen::Index>& basis,
                                         const FitOptions& options);

}  // namespace gridid::paper
