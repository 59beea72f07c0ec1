#pragma once

#include <optional>
#include <vector>

#include "linalg/ridge.hpp"
#include "recording/meter_signals.hpp"

namespace gridid::topology {

/// Regresses any series on the currents of all customers, and so needs no network.
class MeterRegression {
 public:
  explicit MeterRegression(const recording::MeterSignals& signals);

  /// The coefficients are those of each customer's active current, as watts at its usual voltage.
  [[nodiscard]] linalg::Ridge::Fit fit(const Eigen::MatrixXd& series) const;

  /// Of each customer's coefficient, if the series has white noise of variance 1.
  [[nodiscard]] const Eigen::VectorXd& precisions() const { return precisions_; }
  /// The squares that it would leave of that noise.
  [[nodiscard]] double freedom() const { return freedom_; }

  /// Of a series, as `fit` sees it.
  [[nodiscard]] double variance_of(const Eigen::VectorXd& series) const {
    return recording::innovations(series, memory_).cwiseAbs2().mean();
  }

 private:
  double memory_ = 0;  ///< of what it leaves of the voltages
  double scale_ = 1;
  std::optional<linalg::Ridge> ridge_;
  Eigen::VectorXd precisions_;
  double freedom_ = 0;
};

/// Each over its mean, less 1.
[[nodiscard]] Eigen::MatrixXd relative_volts(const recording::MeterSignals& signals);

}  // namespace gridid::topology
