#include "estimate/readings.hpp"

#include <vector>

#include "base/median.hpp"
#include "linalg/subspace.hpp"

namespace gridid::estimate {
namespace {

Matrix rows_of_nodes(const Problem& problem, Matrix Window::*channels) {
  std::vector<Matrix> parts;
  parts.reserve(problem.batches.size());
  for (const Batch& batch : problem.batches)
    parts.emplace_back((batch.window.*channels).topRows(problem.network.nodes()));
  return linalg::side_by_side(parts);
}

}  // namespace

Matrix voltages_of(const Problem& problem) { return rows_of_nodes(problem, &Window::voltages); }
Matrix currents_of(const Problem& problem) { return rows_of_nodes(problem, &Window::currents); }

Eigen::VectorXd voltage_variances(const Batch& batch) {
  Eigen::VectorXd sums = batch.noise.voltage.cwiseAbs2();
  for (Index k = 0; k < batch.noise.axes.cols(); ++k) {
    for (SparseMatrix::InnerIterator part(batch.noise.axes, k); part; ++part) {
      if (part.row() < sums.size()) sums(part.row()) += std::norm(part.value());
    }
  }
  return batch.window.samples * sums;
}

Eigen::VectorXd voltage_variances(const Problem& problem) {
  Eigen::VectorXd sums = Eigen::VectorXd::Zero(problem.network.nodes());
  for (const Batch& batch : problem.batches) sums += voltage_variances(batch);
  return sums;
}

double typical_noise(const Problem& problem) {
  std::vector<double> shares;
  for (const network::Bus& bus : problem.network.buses)
    shares.push_back(problem.batches.front().noise.voltage(bus.first) / bus.volts);
  return base::median(shares);
}

}  // namespace gridid::estimate
