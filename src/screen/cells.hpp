#pragma once

#include <cmath>
#include <complex>
#include <vector>

#include "linalg/subspace.hpp"
#include "recording/sample_source.hpp"

// What one block shows of its cells without any relation between channels. One column a channel.
namespace gridid::screen {

using Column = Eigen::Ref<const Eigen::VectorXcd>;

[[nodiscard]] inline bool is_missing(std::complex<double> value) {
  return std::isnan(value.real() + value.imag());
}

void blank(Matrix& values, const std::vector<Eigen::Index>& rows, Eigen::Index channel);

[[nodiscard]] std::vector<Eigen::Index> complete_rows(const Matrix& values);

/// The rows that repeat the value before them, in a run of several. Zero never counts.
[[nodiscard]] std::vector<Eigen::Index> frozen_rows(const Column& values);

/// The rows so far off the channel's usual size that they would pull a regression onto themselves.
[[nodiscard]] std::vector<Eigen::Index> wild_rows(const Column& values, Quantity quantity);

/// Puts each channel's mean, turned with the voltages, in its gaps. A start for better fills.
void fill_with_means(Matrix& values, const recording::SampleLayout& layout);

}  // namespace gridid::screen
