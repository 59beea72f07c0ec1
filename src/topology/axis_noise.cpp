#include "topology/axis_noise.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "linalg/factor_analysis.hpp"
#include "linalg/products.hpp"
#include "topology/relation.hpp"

namespace gridid::topology {
namespace {

/// The variance of each column beyond what it has in common with others. Both estimates can only
/// err high: that by the supply's few strong factors, and that by the differences of three columns.
Eigen::VectorXd own_variances(const Eigen::MatrixXd& columns, double samples) {
  const Index count = columns.cols();
  Eigen::VectorXd own =
      linalg::find_factors(columns.cast<Complex>(), samples,
                           {3, std::max(5.0, static_cast<double>(count) / 4), kLeastSensorNoise})
          .noise.cwiseAbs2();
  const Eigen::MatrixXd products = linalg::gram(columns.cast<Complex>()).real() / samples;
  const auto between = [&](Index a, Index b) {
    return products(a, a) + products(b, b) - 2 * products(a, b);
  };
  std::vector<Index> nearest(count);
  std::iota(nearest.begin(), nearest.end(), 0);
  for (Index k = 0; k < count && count > 2; ++k) {
    std::ranges::partial_sort(nearest, nearest.begin() + 3, {},
                              [&](Index other) { return other == k ? -1 : between(k, other); });
    const double by_three =
        (between(k, nearest[1]) + between(k, nearest[2]) - between(nearest[1], nearest[2])) / 2;
    // It is a difference, and lost in those of far noisier neighbours.
    constexpr double kLeastShare = 0.1;
    own(k) = std::min(own(k), std::max(by_three, kLeastShare * between(k, nearest[1])));
  }
  return own;
}

}  // namespace

Eigen::VectorXcd mean_weights(const Matrix& voltages) {
  const Eigen::VectorXcd first = voltages.col(0);
  const Complex turn = std::polar(1.0, -std::arg(first.cwiseProduct(first).sum()) / 2);
  return (turn * first).real().normalized().cast<Complex>();
}

std::vector<estimate::Device> devices_of(const std::vector<recording::BusSignals>& buses,
                                         const Matrix& errors, double samples) {
  // Two estimates of one variance differ by less than this.
  constexpr double kClearlyMore = 1.5;
  Eigen::MatrixXd shared(errors.rows(), std::ssize(buses));
  Eigen::MatrixXd apart(errors.rows(), errors.cols());
  Index column = 0;
  Index pairs = 0;
  for (Index k = 0; const recording::BusSignals& bus : buses) {
    const Eigen::MatrixXd angles = errors.middleCols(column, bus.size()).imag();
    shared.col(k++) = angles.rowwise().mean();
    if (bus.size() > 1) apart.col(pairs++) = angles.col(1) - angles.col(0);
    column += bus.size();
  }
  const Eigen::VectorXd of_magnitudes = own_variances(errors.real(), samples);
  const Eigen::VectorXd of_buses = own_variances(shared, samples);
  const Eigen::VectorXd of_pairs =
      pairs > 0 ? own_variances(apart.leftCols(pairs), samples) : Eigen::VectorXd();

  std::vector<estimate::Device> devices;
  column = pairs = 0;
  for (Index k = 0; const recording::BusSignals& bus : buses) {
    const double magnitude = of_magnitudes.segment(column, bus.size()).mean();
    double angle = bus.size() > 1 ? of_pairs(pairs++) / 2 : 0;
    if (angle < kClearlyMore * magnitude) angle = magnitude;
    const double clock = std::max(of_buses(k++) - angle / static_cast<double>(bus.size()), 0.0);
    devices.push_back({{}, std::sqrt(magnitude), std::sqrt(angle), std::sqrt(clock)});
    for (Index p = 0; p < bus.size(); ++p) devices.back().channels.push_back(column++);
  }
  return devices;
}

}  // namespace gridid::topology
