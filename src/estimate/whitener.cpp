#include "estimate/whitener.hpp"

#include <cmath>
#include <numbers>
#include <random>

#include "linalg/sparse_builder.hpp"
#include "linalg/subspace.hpp"

namespace gridid::estimate {
namespace {

using Entry = SparseMatrix::InnerIterator;

std::vector<Index> rows_with_last(const std::vector<Index>& order, const NodeList& last,
                                  Index copies) {
  std::vector<Index> row_of(order.size(), -1);
  Index row = std::ssize(order) - std::ssize(last);
  for (const Index node : last) row_of[node] = row++;
  row = 0;
  for (const Index node : order) {
    if (row_of[node] < 0) row_of[node] = copies * row++;
  }
  return row_of;
}

}  // namespace

SparseMatrix errors_along(const SparseMatrix& axes, const SparseMatrix& equations) {
  linalg::SparseBuilder errors;
  for (Index k = 0; k < axes.cols(); ++k) {
    for (Entry part(axes, k); part; ++part) {
      if (part.row() >= equations.cols()) {
        errors.add(part.row() - equations.cols(), k, part.value());
        continue;
      }
      for (Entry entry(equations, part.row()); entry; ++entry)
        errors.add(entry.row(), k, -entry.value() * part.value());
    }
  }
  return errors.matrix(equations.rows(), axes.cols());
}

Whitener::Whitener(const SparseMatrix& equations, const Deviations& deviations,
                   const std::vector<Index>& order, const NodeList& kept)
    : equations_(equations),
      kept_(kept),
      copies_(deviations.has_axes() ? 2 : 1),
      row_of_(rows_with_last(order, kept, copies_)),
      factor_(noise_sources(deviations)) {}

/// One column for each independent error: what it adds to each error, and to each kept voltage.
SparseMatrix Whitener::noise_sources(const Deviations& deviations) const {
  linalg::SparseBuilder sources;
  const auto add = [&](Index equation, Index source, Complex value) {
    sources.add(row_of_[equation], copies_ * source, value);
    if (copies_ > 1) sources.add(row_of_[equation] + 1, 2 * source + 1, std::conj(value));
  };
  const Index rows = equations_.rows();
  Index count = 0;
  for (; count < equations_.cols(); ++count) {
    for (Entry entry(equations_, count); entry; ++entry)
      add(entry.row(), count, -entry.value() * deviations.voltage(count));
  }
  for (Index k = 0; k < std::ssize(kept_); ++k)
    sources.add(rows + k, kept_[k], deviations.voltage(kept_[k]));
  for (Index row = 0; row < rows; ++row) add(row, count++, deviations.current(row));
  for (Index k = 0; k < deviations.imbalances.cols(); ++k, ++count) {
    for (Entry entry(deviations.imbalances, k); entry; ++entry)
      add(entry.row(), count, entry.value());
  }
  count *= copies_;
  const SparseMatrix along = errors_along(deviations.axes, equations_);
  for (Index k = 0; k < along.cols(); ++k, ++count) {
    for (Entry entry(along, k); entry; ++entry) {
      sources.add(row_of_[entry.row()], count, entry.value());
      sources.add(row_of_[entry.row()] + 1, count, std::conj(entry.value()));
    }
  }
  return sources.matrix(copies_ * rows + std::ssize(kept_), count);
}

Matrix Whitener::solved(Matrix rows) const {
  factor_.solve(rows, 2 * std::ssize(kept_));
  // Each error stands there twice.
  if (copies_ > 1) rows /= std::numbers::sqrt2;
  return rows;
}

Matrix Whitener::errors(const Window& window) const {
  const Matrix errors = window.currents - linalg::sparse_product(equations_, window.voltages);
  if (kept_.empty()) return whitened(errors);
  Matrix rows(errors.rows() + std::ssize(kept_), errors.cols());
  rows(row_of_, Eigen::all) = errors;
  rows.bottomRows(std::ssize(kept_)) = window.voltages(kept_, Eigen::all);
  return solved(std::move(rows));
}

Matrix Whitener::whitened(const Matrix& errors) const {
  Matrix rows(copies_ * errors.rows(), errors.cols());
  for (Index t = 0; t < errors.cols(); ++t) {
    for (Index k = 0; k < errors.rows(); ++k) {
      rows(row_of_[k] + copies_ - 1, t) = std::conj(errors(k, t));
      rows(row_of_[k], t) = errors(k, t);
    }
  }
  return solved(std::move(rows));
}

linalg::SomeRows Whitener::signature(const NodeList& nodes, const Matrix& currents) const {
  linalg::SomeRows errors{copies_ * equations_.rows(), {}, currents};
  for (Index copy = 0; copy < copies_; ++copy) {
    for (const Index node : nodes) errors.rows.push_back(row_of_[node] + copy);
  }
  if (copies_ > 1)
    errors.values = linalg::stacked(currents, currents.conjugate()) / std::numbers::sqrt2;
  return factor_.solved(errors);
}

Matrix Whitener::multipliers(Matrix whitened) const {
  factor_.solve_adjoint(whitened);
  return std::sqrt(static_cast<double>(copies_)) * whitened(row_of_, Eigen::all);
}

Whitener::Patterns Whitener::patterns(const SparseMatrix& columns) const {
  const auto copy = [&](Index which) {
    Matrix rows = Matrix::Zero(copies_ * equations_.rows(), columns.cols());
    for (Index k = 0; k < columns.cols(); ++k) {
      for (Entry entry(columns, k); entry; ++entry)
        rows(row_of_[entry.row()] + which, k) =
            which > 0 ? std::conj(entry.value()) : entry.value();
    }
    return solved(std::move(rows));
  };
  return {copy(0), copies_ > 1 ? copy(1) : Matrix()};
}

Matrix white_probes(Index nodes, Index count) {
  std::mt19937 random;  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  Matrix probes(nodes, count);
  for (std::complex<double>& value : probes.reshaped()) {
    value = std::polar(1.0, std::ldexp(2 * std::numbers::pi * static_cast<double>(random()), -32));
  }
  return probes;
}

double sigmas_for(double probability) {
  double low = 0;
  double high = 40;
  while (high - low > 1e-3) {
    const double middle = (low + high) / 2;
    (std::erfc(middle / std::numbers::sqrt2) / 2 > probability ? low : high) = middle;
  }
  return high;
}

double noise_bound(double terms, double sigmas) {
  // The sum has a gamma distribution, whose cube root is nearly normal (Wilson and Hilferty).
  return terms * std::pow(1 - 1 / (9 * terms) + sigmas / (3 * std::sqrt(terms)), 3);
}

}  // namespace gridid::estimate
