#pragma once

#include <Eigen/Core>
#include <vector>

namespace gridid::linalg {

/// Unknowns that are either all zero or all free.
struct OptionalGroup {
  static constexpr int kLargest = 6;

  Eigen::Index first = 0;
  Eigen::Index size = 0;
  double log_odds_against = 0;
};

/// Minimises x^T (H + I) x / 2 - b^T x, which is a linear fit with a standard normal prior on each
/// unknown. Of the optional groups it frees those that raise the evidence by more than their odds.
class SparseBayes {
 public:
  /// `information` is the lower triangle of H. The groups follow all other unknowns, in order.
  SparseBayes(Eigen::MatrixXd information, const Eigen::VectorXd& b,
              const std::vector<OptionalGroup>& groups, int threads);

  [[nodiscard]] const Eigen::VectorXd& solution() const { return solution_; }
  [[nodiscard]] const std::vector<bool>& chosen() const { return chosen_; }
  /// F with covariance F^T F, for the unknowns that are not optional.
  [[nodiscard]] Eigen::MatrixXd error_factor() const;

 private:
  Eigen::Index required_;
  Eigen::MatrixXd factor_;  ///< Cholesky, of the required unknowns and then the chosen ones
  Eigen::VectorXd solution_;
  std::vector<bool> chosen_;
};

}  // namespace gridid::linalg
