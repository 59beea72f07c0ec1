#pragma once

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <complex>
#include <memory>

#include "base/matrix.hpp"

namespace gridid::network {

/// Solves Y for the voltages of some nodes, given their currents and the voltages of the others.
class Predictor {
 public:
  Predictor(const Eigen::SparseMatrix<std::complex<double>>& admittance, const Mask& held);

  /// The given less the predicted voltages, one row a node; 0 at the `held` ones. Not finite if Y
  /// cannot be solved.
  [[nodiscard]] Eigen::MatrixXcd errors(const Eigen::MatrixXcd& voltages,
                                        const Eigen::MatrixXcd& currents) const;

 private:
  struct Factors;
  std::shared_ptr<const Factors> factors_;
};

}  // namespace gridid::network
