#pragma once

#include <complex>
#include <cstddef>
#include <optional>
#include <vector>

#include "linalg/lasso_problem.hpp"

namespace gridid::linalg {

/// The lasso by primal-dual Newton steps on a working set of entries. Each term |z| of the penalty
/// is smoothed to sqrt(|z|^2 + mu^2), and mu falls with the duality gap.
class LassoNewton {
 public:
  explicit LassoNewton(LassoProblem problem);

  /// The least lambda at which every free entry is 0.
  [[nodiscard]] double largest_lambda() const { return largest_lambda_; }

  /// Starts from the last solution. Empty if the working set outgrows `most_unknowns`, or cannot be
  /// factorised.
  std::optional<Certificate> solve(double lambda, double tolerance, std::size_t most_unknowns);
  [[nodiscard]] Matrix solution() const;

 private:
  struct Unknown {
    Place place;
    std::complex<double> value{};
    std::complex<double> dual{};  ///< in the unit disc; the direction of a value that is not 0
    double peak = 0;              ///< the largest modulus that the value has had
  };

  [[nodiscard]] double price(const Place& place) const;
  [[nodiscard]] Certificate certificate() const;
  /// Admits each column's worst violator of |gradient| <= price. Returns the largest such ratio.
  double admit_violators(const Matrix& gradient, bool admit);
  /// Drops the unknowns that have shrunk to a share of their peak, with a dual inside `radius`.
  bool drop_vanishing(double share, double radius);
  /// False if the Newton system cannot be solved.
  bool step(bool admit);
  [[nodiscard]] double step_length(const std::vector<Entry>& step, const Matrix& image,
                                   double slope) const;

  LassoProblem problem_;
  /// Updated by each step, never recomputed: rounding then only perturbs the target, whereas a
  /// fresh residual would bury the gradient under rounding times the largest curvature.
  Matrix residual_;
  Matrix gradient_;
  double largest_lambda_;

  double lambda_ = 0;
  double smoothing_ = 0;
  double bound_ = 0;
  std::vector<Unknown> working_;
  Eigen::MatrixXi drops_;  ///< how often each entry has left the working set, which ends cycles
};

}  // namespace gridid::linalg
