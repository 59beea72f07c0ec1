#pragma once

#include <complex>
#include <vector>

#include "solvers/lasso_loss.hpp"

namespace gridid {

/// Minimises loss(Y) + lambda sum_{i>=j} w_ij |Y_ij| over complex symmetric Y, for one lambda after
/// another. Each solve starts from the last, so lambda should fall.
///
/// Primal-dual Newton steps on a working set, with |z| smoothed to sqrt(|z|^2 + mu^2) and mu driven
/// to 0 with the duality gap.
class Lasso {
 public:
  /// `loss` must outlive this. An infinite weight keeps its entry at 0.
  Lasso(LassoLoss& loss, Eigen::MatrixXd weights, std::vector<Entry> fixed);

  /// The least lambda at which every free entry is 0.
  [[nodiscard]] double largest_lambda() const { return largest_lambda_; }

  /// Returns the duality gap over the objective, which exceeds `tolerance` if it stopped short.
  double solve(double lambda, double tolerance);

  [[nodiscard]] Matrix solution() const;

 private:
  struct Unknown {
    Place place;
    std::complex<double> value{};
    std::complex<double> dual{};  ///< in the unit disc; the direction of a value that is not 0
    double peak = 0;              ///< the largest modulus that the value has had
  };

  [[nodiscard]] double price(const Place& place) const;
  [[nodiscard]] double penalty() const;
  [[nodiscard]] double objective() const;
  double admit_violators(const Matrix& gradient, bool admit);
  bool drop_vanishing(double inside);
  std::optional<double> newton_step();
  [[nodiscard]] double step_length(const std::vector<Entry>& step, const Matrix& image,
                                   double slope) const;

  LassoLoss* loss_;
  Eigen::MatrixXd weights_;
  std::vector<Entry> fixed_;
  double largest_lambda_ = 0;

  double lambda_ = 0;
  double smoothing_ = 0;
  std::vector<Unknown> working_;
  Eigen::MatrixXi drops_;
  /// Updated by each step, never recomputed: rounding then only perturbs the target, whereas a
  /// fresh residual would bury the gradient under rounding times the largest curvature.
  Matrix residual_;
  Matrix gradient_;
};

}  // namespace gridid
