#include "recording/leading_rows.hpp"

#include <algorithm>
#include <complex>
#include <vector>

#include "linalg/products.hpp"

namespace gridid::recording {

std::vector<Eigen::Index> injecting_nodes(const CompressedRecording& data) {
  std::vector<Eigen::Index> nodes;
  for (Eigen::Index k = 0; k < data.currents.cols(); ++k) {
    if (!data.currents.col(k).isZero(0)) nodes.push_back(k);
  }
  return nodes;
}

CompressedRecording leading_rows(const CompressedRecording& data, Eigen::Index rows) {
  const std::vector<Eigen::Index> loads = injecting_nodes(data);
  rows = std::min({rows, std::ssize(loads), data.currents.rows()});
  const Matrix currents = data.currents(Eigen::all, loads);
  const Matrix units = currents.colwise().normalized();
  // Sums with scattered angles, and one step of subspace iteration.
  Matrix sums = Matrix::Zero(units.rows(), rows);
  for (Eigen::Index k = 0; k < units.cols(); ++k) {
    sums.col(k % rows) += std::polar(1.0, double(k * k)) * units.col(k);
  }
  const Matrix patterns = linalg::orthonormal_basis(
      linalg::product(units, linalg::product(units, sums, linalg::As::adjoint)), 0);
  CompressedRecording fewer{data.nodes,
                            linalg::product(patterns, data.voltages, linalg::As::adjoint),
                            Matrix::Zero(patterns.cols(), data.currents.cols()),
                            data.samples,
                            data.skipped_samples,
                            data.unmetered,
                            false,
                            data.steady_weight};
  fewer.currents(Eigen::all, loads) = linalg::product(patterns, currents, linalg::As::adjoint);
  return fewer;
}

}  // namespace gridid::recording
