#pragma once

#include "gridid/model.hpp"

namespace gridid::network {

/// The later Y less the earlier one over the same nodes, without what is only rounding.
[[nodiscard]] inline Eigen::SparseMatrix<std::complex<double>> difference(const Model& later,
                                                                          const Model& earlier) {
  Eigen::SparseMatrix<std::complex<double>> change = later.admittance - earlier.admittance;
  change.prune([&](Eigen::Index i, Eigen::Index j, std::complex<double> value) {
    return std::abs(value) > 1e-12 * std::abs(earlier.admittance.coeff(i, j));
  });
  return change;
}

}  // namespace gridid::network
