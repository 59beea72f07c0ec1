#include "track/whitener.hpp"

#include <cmath>
#include <numbers>
#include <random>
#include <vector>

#include "base/matrix.hpp"
#include "linalg/products.hpp"

namespace gridid::track {
namespace {

NodeList rows_with_last(const NodeList& order, const NodeList& last) {
  NodeList row_of(order.size(), -1);
  Index row = std::ssize(order) - std::ssize(last);
  for (const Index node : last) row_of[node] = row++;
  row = 0;
  for (const Index node : order) {
    if (row_of[node] < 0) row_of[node] = row++;
  }
  return row_of;
}

/// One column for each channel: what its noise adds to each error, and to each kept voltage.
SparseMatrix noise_sources(const SparseMatrix& y, const Deviations& deviations,
                           const NodeList& row_of, const NodeList& kept) {
  const Index size = y.rows();
  std::vector<Eigen::Triplet<std::complex<double>>> entries;
  for (Index node = 0; node < size; ++node) {
    for (SparseMatrix::InnerIterator entry(y, node); entry; ++entry) {
      entries.emplace_back(row_of[entry.row()], node, -entry.value() * deviations.voltage(node));
    }
    entries.emplace_back(row_of[node], size + node, deviations.current(node));
  }
  for (Index k = 0; k < std::ssize(kept); ++k) {
    entries.emplace_back(size + k, kept[k], deviations.voltage(kept[k]));
  }
  for (Index k = 0; k < deviations.branches.cols(); ++k) {
    for (SparseMatrix::InnerIterator entry(deviations.branches, k); entry; ++entry) {
      entries.emplace_back(row_of[entry.row()], 2 * size + k, entry.value());
    }
  }
  SparseMatrix sources(size + std::ssize(kept), 2 * size + deviations.branches.cols());
  sources.setFromTriplets(entries.begin(), entries.end());
  return sources;
}

}  // namespace

Eigen::VectorXcd Window::coherent_weights() const {
  Index strongest = 0;
  voltages.rowwise().squaredNorm().maxCoeff(&strongest);
  return voltages.row(strongest).adjoint().normalized();
}

Window Window::coherent_part() const {
  const Eigen::VectorXcd weights = coherent_weights();
  return {voltages * weights, currents * weights, 1};
}

Whitener::Whitener(const Grid& grid, const Deviations& deviations, const NodeList& kept)
    : admittance_(grid.admittance()),
      kept_(kept),
      row_of_(rows_with_last(grid.elimination_order(), kept)),
      factor_(noise_sources(admittance_, deviations, row_of_, kept)) {}

Matrix Whitener::errors(const Window& window) const {
  const Index kept = std::ssize(kept_);
  Matrix whitened(admittance_.rows() + kept, window.voltages.cols());
  for (Index t = 0; t < whitened.cols(); ++t) {
    for (Index node = 0; node < admittance_.rows(); ++node) {
      std::complex<double> error = window.currents(node, t);
      // Y is symmetric, so a column serves as a row.
      for (SparseMatrix::InnerIterator entry(admittance_, node); entry; ++entry) {
        error -= entry.value() * window.voltages(entry.row(), t);
      }
      whitened(row_of_[node], t) = error;
    }
    whitened.col(t).tail(kept) = window.voltages(kept_, t);
    factor_.solve(whitened.col(t), 2 * kept);
  }
  return whitened;
}

Matrix Whitener::signature(const NodeList& nodes, const Matrix& currents) const {
  Matrix whitened = Matrix::Zero(admittance_.rows(), currents.cols());
  for (Index k = 0; k < currents.rows(); ++k) whitened.row(row_of_[nodes[k]]) = currents.row(k);
  for (Index t = 0; t < whitened.cols(); ++t) factor_.solve(whitened.col(t));
  return whitened;
}

Matrix Whitener::multipliers(Matrix whitened) const {
  for (Index t = 0; t < whitened.cols(); ++t) factor_.solve_adjoint(whitened.col(t));
  return whitened(row_of_, Eigen::all);
}

Matrix Whitened::free_currents(const NodeList& nodes) const {
  const Matrix each = Matrix::Identity(std::ssize(nodes), std::ssize(nodes));
  return linalg::orthonormal_basis(whitener.signature(nodes, each), 0);
}

double Whitened::misfit_without(const NodeList& nodes) const {
  const Matrix basis = free_currents(nodes);
  return (errors - linalg::product(basis, linalg::product(basis, errors, linalg::As::adjoint)))
      .squaredNorm();
}

Matrix white_probes(Index nodes, Index count) {
  std::mt19937 random;  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  Matrix probes(nodes, count);
  for (std::complex<double>& value : probes.reshaped()) {
    value = std::polar(1.0, std::ldexp(2 * std::numbers::pi * static_cast<double>(random()), -32));
  }
  return probes;
}

double noise_bound(double terms, double sigmas) {
  // The sum has a gamma distribution, whose cube root is nearly normal (Wilson and Hilferty).
  return terms * std::pow(1 - 1 / (9 * terms) + sigmas / (3 * std::sqrt(terms)), 3);
}

}  // namespace gridid::track
