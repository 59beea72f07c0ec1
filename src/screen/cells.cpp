#include "screen/cells.hpp"

#include <algorithm>
#include <limits>

#include "base/matrix.hpp"

namespace gridid::screen {

void blank(Matrix& values, const std::vector<Index>& rows, Index channel) {
  for (const Index row : rows) values(row, channel) = std::numeric_limits<double>::quiet_NaN();
}

std::vector<Index> complete_rows(const Matrix& values) {
  Eigen::VectorXcd sums = Eigen::VectorXcd::Zero(values.rows());
  for (const auto& column : values.colwise()) sums += column;
  std::vector<Index> rows;
  for (Index row = 0; row < sums.size(); ++row) {
    if (!is_missing(sums(row))) rows.push_back(row);
  }
  return rows;
}

std::vector<Index> frozen_rows(const Column& values) {
  constexpr Index kLeastRepeats = 5;
  std::vector<Index> rows;
  for (Index probe = kLeastRepeats; probe < values.size(); probe += kLeastRepeats) {
    const std::complex<double> held = values(probe);
    if (held != values(probe - 1) || held == 0.0) continue;
    Index first = probe;
    while (first > 0 && values(first - 1) == held) --first;
    while (probe + 1 < values.size() && values(probe + 1) == held) ++probe;
    if (probe - first < kLeastRepeats) continue;
    // A run at the start of a block may have begun in the one before.
    for (Index row = first == 0 ? 0 : first + 1; row <= probe; ++row) rows.push_back(row);
  }
  return rows;
}

std::vector<Index> wild_rows(const Column& values, Quantity quantity) {
  constexpr Index kProbes = 16;
  std::vector<double> squares;
  for (Index k = 0; k < kProbes && values.size() >= kProbes; ++k) {
    const std::complex<double> value = values(k * values.size() / kProbes);
    if (!is_missing(value)) squares.push_back(std::norm(value));
  }
  if (squares.size() < 4) return {};
  std::ranges::sort(squares);
  const double low = squares[squares.size() / 4];
  const double high = squares[squares.size() * 3 / 4];
  if (high == 0) return {};
  const bool is_steady = quantity == Quantity::voltage && low > 0.8 * high;
  const double least = is_steady ? low / 2 : 0;
  const double most = is_steady ? 2 * high : 50 * 50 * high;
  std::vector<Index> rows;
  for (Index row = 0; row < values.size(); ++row) {
    const double square = std::norm(values(row));
    if (square < least || square > most) rows.push_back(row);
  }
  return rows;
}

void fill_with_means(Matrix& values, const recording::SampleLayout& layout) {
  Eigen::VectorXcd turns = Eigen::VectorXcd::Ones(values.rows());
  for (Index row = 1, last = 0; row < values.rows(); ++row) {
    std::complex<double> step;
    for (Index k = 0; k < values.cols(); ++k) {
      const std::complex<double> term = values(row, k) * std::conj(values(last, k));
      if (layout.channels[k].quantity == Quantity::voltage && !is_missing(term)) step += term;
    }
    turns(row) = turns(last) * std::polar(1.0, std::arg(step));
    if (step != 0.0 || last == 0) last = row;
  }
  for (auto column : values.colwise()) {
    std::complex<double> sum;
    double count = 0;
    for (Index row = 0; row < values.rows(); ++row) {
      if (is_missing(column(row))) continue;
      sum += column(row) * std::conj(turns(row));
      ++count;
    }
    for (Index row = 0; row < values.rows() && count > 0; ++row) {
      if (is_missing(column(row))) column(row) = turns(row) * sum / count;
    }
  }
}

}  // namespace gridid::screen
