#pragma once

#include <vector>

#include "estimate/problem.hpp"
#include "estimate/weighting.hpp"
#include "estimate/whitener.hpp"

namespace gridid::estimate {

/// The likeliest true voltages and currents of one batch under a network, given noise in both (the
/// Gauss-Helmert model).
class Likelihood {
 public:
  /// The sensors are those of the problem, but `network` and `corrections` may be a trial's.
  Likelihood(const Problem& problem, const Batch& batch, const network::Network& network,
             const Eigen::VectorXcd& corrections);
  Likelihood(const Problem& problem, const Batch& batch)
      : Likelihood(problem, batch, problem.network, problem.gains.corrections) {}

  /// Minus the log-likelihood, less a constant. Noise adds 1 for each equation and sample.
  [[nodiscard]] double misfit() const { return misfits_.sum(); }
  [[nodiscard]] const Eigen::VectorXd& misfit_by_column() const { return misfits_; }

  /// All signals here are weighted. This gives one as it was read.
  [[nodiscard]] Matrix as_read(Matrix signals) const {
    return weighting_.undone(std::move(signals));
  }
  [[nodiscard]] const Window& truth() const { return truth_; }
  /// The currents J of an element's units.
  [[nodiscard]] const Matrix& flow(std::size_t element) const { return flows_[element]; }
  /// What turns a drop across an element's units into J, in the batch's state.
  [[nodiscard]] const Matrix& admittance(std::size_t element) const {
    return admittances_[element];
  }
  [[nodiscard]] const Matrix& ratio(std::size_t element) const { return ratios_[element]; }
  /// A change d of the error I - Y V changes the misfit by 2 Re <multipliers, d>.
  [[nodiscard]] const Matrix& multipliers() const { return multipliers_; }
  /// The multipliers that would make this likelihood correct the readings as a `trial`'s does.
  [[nodiscard]] Matrix multipliers_for(const Likelihood& trial) const;
  /// The misfit's derivative by the logarithm of a factor on the deviations of all unknown
  /// currents.
  [[nodiscard]] double slope_by_unknowns(const Matrix& multipliers) const;
  /// What each channel's own noise contributes to the misfit: the voltages', then the currents'.
  [[nodiscard]] const Eigen::VectorXd& misfit_by_channel() const { return by_channel_; }
  [[nodiscard]] const Whitener& whitener() const { return whitener_; }

 private:
  struct Setup;
  Likelihood(const Problem& problem, const Setup& setup);
  [[nodiscard]] Matrix errors_of(const Problem& problem, const network::Network& network);
  void correct(const Setup& setup);

  Weighting weighting_;
  Window truth_;
  Whitener whitener_;
  std::vector<Matrix> admittances_;
  std::vector<Matrix> ratios_;
  std::vector<Matrix> flows_;
  Window corrections_;  ///< the true values less the readings
  Matrix multipliers_;
  Eigen::VectorXd misfits_;
  Eigen::VectorXd by_channel_;
  Eigen::VectorXd unknown_variances_;
};

/// The current that a bus's elements take from it, as read.
[[nodiscard]] Matrix outflow(const network::Network& network, const Likelihood& likelihood,
                             std::size_t bus);

/// One for each of the problem's batches.
[[nodiscard]] std::vector<Likelihood> likelihoods_of(const Problem& problem);

[[nodiscard]] double misfit_of(const std::vector<Likelihood>& likelihoods);

}  // namespace gridid::estimate
