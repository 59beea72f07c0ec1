#include "estimate/window.hpp"

#include <vector>

#include "linalg/subspace.hpp"

namespace gridid::estimate {

Eigen::VectorXcd Window::coherent_weights() const {
  Index strongest = 0;
  voltages.rowwise().squaredNorm().maxCoeff(&strongest);
  return voltages.row(strongest).adjoint().normalized();
}

Window Window::coherent_part() const {
  const Eigen::VectorXcd weights = coherent_weights();
  return {voltages * weights, currents * weights, 1};
}

Window Window::compressed(bool keeps_axes) const {
  Matrix all = linalg::stacked(voltages, currents);
  std::vector<Index> live;
  for (Index k = 0; k < all.rows(); ++k) {
    if (!all.row(k).isZero(0)) live.push_back(k);
  }
  if (all.cols() <= std::ssize(live) * (keeps_axes ? 2 : 1)) return *this;
  const Matrix rows = all(live, Eigen::all).transpose();
  const Matrix few =
      keeps_axes ? linalg::factor_by_real_combinations(rows) : linalg::triangular_factor(rows);
  all.setZero(all.rows(), few.rows());
  all(live, Eigen::all) = few.transpose();
  return {all.topRows(voltages.rows()), all.bottomRows(currents.rows()), samples};
}

}  // namespace gridid::estimate
