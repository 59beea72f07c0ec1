#pragma once

#include <optional>
#include <vector>

#include "estimate/meter_information.hpp"
#include "estimate/meter_residuals.hpp"

namespace gridid::estimate {

/// The usual error of a power meter of class 1. No fit can see it, and every impedance has it.
inline constexpr double kErrorOfPower = 0.004;

/// The impedance that a node has of its own, with the head's voltage held.
struct Supply {
  Complex ohms;
  Complex errors;  ///< standard errors of the real and the imaginary part
};

/// Fits a radial network's impedances to smart meters, by Gauss and Newton. Each element's `series`
/// is its prior mean, and its `errors` are the prior's.
class MeterFit {
 public:
  /// As for MeterResiduals.
  MeterFit(const recording::MeterSignals& signals, network::Network network, std::size_t head,
           NodeList nodes, MeterHabits habits, bool has_levels);

  /// All else needs this first. Each round takes the curvature, and two steps with it. Throws
  /// UnidentifiableError.
  void descend(int most_rounds);

  /// Minus twice the log-likelihood, with each meter's noise as it was found.
  [[nodiscard]] double misfit() const;

  /// Holds at their prior mean those of the `open` elements that explain no more than chance does.
  /// Returns which.
  std::vector<bool> hold_needless(const std::vector<bool>& open);

  /// Twice the log-likelihood that an element gains over its prior mean, less twice its parameters.
  [[nodiscard]] double worth_of(Index span) const;

  [[nodiscard]] const network::Network& network() const { return network_; }
  [[nodiscard]] const MeterResiduals& residuals() const { return residuals_; }

  /// With the errors that are left, in place of the prior's.
  [[nodiscard]] network::Network posterior() const;

  [[nodiscard]] Supply supply_at(Index node) const;

 private:
  void factorise();
  [[nodiscard]] Eigen::VectorXd solve(Eigen::VectorXd pulls);
  void set_brakes();
  void step(const Eigen::VectorXd& change);
  /// One that fits worse is taken back, and the next is braked harder.
  void try_step();
  [[nodiscard]] Eigen::MatrixXd covariance_of(Index span) const;

  network::Network network_;
  MeterResiduals residuals_;
  std::vector<Shapes> shapes_;
  Eigen::VectorXd values_;
  Eigen::VectorXd precisions_;  ///< of their priors
  std::optional<MeterInformation> information_;
  std::optional<linalg::TreeFactor> factor_;  ///< of its sparse part and the priors
  /// Of the curvature. It leaves out that currents turn with their voltages, and that error
  /// is all that it has of reactances which the powers hardly tell apart.
  double on_reactance_ = 1e-3;
  Eigen::VectorXd brakes_;                    ///< what a step adds to its diagonal
  std::optional<linalg::TreeFactor> braked_;  ///< once that is needed
};

}  // namespace gridid::estimate
