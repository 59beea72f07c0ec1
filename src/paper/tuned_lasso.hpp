#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "linalg/lasso_loss.hpp"
#include "paper/paper_fit.hpp"

// The choice of lambda and gamma, shared by the paper's programs.

namespace gridid::paper {

/// The paper's smallest lambda.
inline constexpr double kSmallestLambda = 1e-5;

/// A lasso on some samples, and how its solution makes a Y.
class LassoProgram {
 public:
  virtual ~LassoProgram() = default;
  [[nodiscard]] virtual linalg::LassoLoss& loss() = 0;
  /// The plain lasso's: 1, or infinite for an entry that is no unknown.
  [[nodiscard]] virtual Eigen::MatrixXd weights() const = 0;
  [[nodiscard]] virtual std::vector<linalg::Entry> fixed() const = 0;
  [[nodiscard]] virtual Matrix least_squares() = 0;
  [[nodiscard]] virtual Matrix admittance(Matrix solution) const = 0;
  /// The loss of a solution on other samples.
  [[nodiscard]] virtual double error_on(const recording::Fold& samples,
                                        const Matrix& solution) const = 0;
};

using ProgramMaker = std::function<std::unique_ptr<LassoProgram>(const recording::Fold& samples)>;

/// For each fold, all the others. Throws TooFewSamplesError if there is only one.
[[nodiscard]] std::vector<recording::Fold> training_sets(const std::vector<recording::Fold>& folds);

/// |V Y - I|^2.
[[nodiscard]] double prediction_error(const recording::Fold& samples, const Matrix& admittance);

/// Cross-validates what `options` leaves open, then solves the program on all folds.
[[nodiscard]] AdmittanceFit fit_lasso(const std::vector<recording::Fold>& folds,
                                      const ProgramMaker& make, const FitOptions& options);

}  // namespace gridid::paper
