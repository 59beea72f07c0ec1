#include "topology/meter_regression.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/median.hpp"
#include "estimate/whitener.hpp"
#include "gridid/error.hpp"

namespace gridid::topology {
namespace {

using Eigen::MatrixXd;

/// The active currents, and then the reactive ones.
MatrixXd currents_of(const recording::MeterSignals& signals) {
  // Reactive currents vary less and tell less, so their coefficients are held back more.
  constexpr double kWeightOfReactive = 0.45;
  const std::vector<Index> customers = signals.customers();
  const Index count = std::ssize(customers);
  MatrixXd currents(signals.samples(), 2 * count);
  for (Index k = 0; k < count; ++k) {
    const auto volts = signals.volts.col(customers[k]);
    const Eigen::VectorXcd current =
        signals.powers.col(customers[k]).array() * (volts.mean() / volts.array());
    currents.col(k) = current.real();
    currents.col(count + k) = kWeightOfReactive * current.imag();
  }
  return currents;
}

}  // namespace

MatrixXd relative_volts(const recording::MeterSignals& signals) {
  const Eigen::VectorXd means = signals.volts.colwise().mean();
  return (signals.volts * means.cwiseInverse().asDiagonal()).array() - 1;
}

MeterRegression::MeterRegression(const recording::MeterSignals& signals) {
  // Of a typical current's squares, if there are as many customers as samples.
  constexpr double kRidge = 0.02;
  constexpr Index kProbes = 128;
  // With less, differences would add more noise than they remove.
  constexpr double kLongMemory = 0.4;
  const MatrixXd currents = currents_of(signals);
  const Index count = currents.cols() / 2;
  precisions_.resize(count);
  const auto start = [&] {
    MatrixXd causes = recording::innovations(currents, memory_);
    std::vector<double> squares;
    for (Index k = 0; k < count; ++k) {
      if (!causes.col(k).isZero(0)) squares.push_back(causes.col(k).squaredNorm());
    }
    if (squares.empty())
      throw UnidentifiableError(
          "no customer's power varies; export each meter's power or energy too");
    scale_ = 1 / std::sqrt(kRidge * base::median(squares) * double(count) / double(causes.rows()));
    causes *= scale_;
    ridge_.emplace(std::move(causes));
  };
  start();
  // Each voltage less another's, so that the supply's wander does not count.
  const MatrixXd some =
      relative_volts(signals)(Eigen::all, Eigen::seq(0, Eigen::last, 1 + signals.size() / kProbes));
  MatrixXd left = fit(some).residuals;
  MatrixXd apart = left;
  for (Index k = 0; k < left.cols(); ++k) {
    Eigen::VectorXd distances = (left.colwise() - left.col(k)).colwise().squaredNorm();
    distances(k) = 2 * distances.maxCoeff();
    apart.col(k) -= left.col(std::ranges::min_element(distances) - distances.begin());
  }
  if (const double memory = recording::memory_of(apart); memory > kLongMemory) {
    memory_ = memory;
    start();
  }
  const MatrixXd probes =
      std::sqrt(2.0) * estimate::white_probes(signals.samples(), kProbes).real();
  const linalg::Ridge::Fit of_noise = ridge_->fit(probes, count);
  const Eigen::ArrayXd variances = (scale_ * of_noise.coefficients).cwiseAbs2().rowwise().mean();
  // What the ridge holds back seems precise, but is no better known than its prior.
  const Eigen::ArrayXd most =
      recording::innovations(currents.leftCols(count), memory_).colwise().squaredNorm();
  precisions_ = variances.inverse().min(most).max(1e-9 * most.maxCoeff());
  freedom_ = of_noise.residuals.squaredNorm() / kProbes;
}

linalg::Ridge::Fit MeterRegression::fit(const MatrixXd& series) const {
  linalg::Ridge::Fit found =
      ridge_->fit(recording::innovations(series, memory_), precisions_.size());
  found.coefficients *= scale_;
  return found;
}

}  // namespace gridid::topology
