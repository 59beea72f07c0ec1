#include "network/predictor.hpp"

#include <Eigen/SparseLU>
#include <limits>

namespace gridid::network {

using Sparse = Eigen::SparseMatrix<std::complex<double>>;

/// Of Y e = Y V - I at the free nodes, and e = 0 at the others.
struct Predictor::Factors {
  Eigen::VectorXcd is_free;
  Sparse free_rows;
  Eigen::SparseLU<Sparse> lu;
};

Predictor::Predictor(const Sparse& admittance, const Mask& held) {
  const auto made = std::make_shared<Factors>();
  const Eigen::VectorXcd is_held = held.cast<std::complex<double>>();
  made->is_free = 1 - is_held.array();
  made->free_rows = made->is_free.asDiagonal() * admittance;
  Sparse system = made->free_rows * made->is_free.asDiagonal();
  system += Sparse(is_held.asDiagonal());
  made->lu.compute(system);
  factors_ = made;
}

Eigen::MatrixXcd Predictor::errors(const Eigen::MatrixXcd& voltages,
                                   const Eigen::MatrixXcd& currents) const {
  if (factors_->lu.info() != Eigen::Success) {
    return Eigen::MatrixXcd::Constant(voltages.rows(), voltages.cols(),
                                      std::numeric_limits<double>::infinity());
  }
  const Eigen::MatrixXcd imbalance =
      factors_->free_rows * voltages - factors_->is_free.asDiagonal() * currents;
  return factors_->lu.solve(imbalance);
}

}  // namespace gridid::network
