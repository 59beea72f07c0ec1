#include "paper/paper_fit.hpp"

#include <algorithm>
#include <memory>
#include <utility>

#include "linalg/blas.hpp"
#include "linalg/cross_validation.hpp"
#include "linalg/regression_loss.hpp"
#include "paper/tuned_lasso.hpp"

namespace gridid::paper {
namespace {

class Regression : public LassoProgram {
 public:
  Regression(const recording::Fold& samples, std::vector<linalg::Entry> known)
      : loss_(samples.voltages, samples.currents), known_(std::move(known)) {}

  linalg::LassoLoss& loss() override { return loss_; }
  [[nodiscard]] Eigen::MatrixXd weights() const override {
    return Eigen::MatrixXd::Ones(loss_.target().cols(), loss_.target().cols());
  }
  [[nodiscard]] std::vector<linalg::Entry> fixed() const override { return known_; }
  Matrix least_squares() override { return loss_.least_squares().solve(known_); }
  [[nodiscard]] Matrix admittance(Matrix solution) const override { return solution; }
  [[nodiscard]] double error_on(const recording::Fold& samples,
                                const Matrix& solution) const override {
    return prediction_error(samples, solution);
  }

 private:
  linalg::RegressionLoss loss_;
  std::vector<linalg::Entry> known_;
};

double tune_ridge(const std::vector<recording::Fold>& folds, const FitOptions& options,
                  const Matrix& zero) {
  std::vector<linalg::SymmetricLeastSquares> fits;
  linalg::LambdaGrid grid{kSmallestLambda, kSmallestLambda};
  for (const recording::Fold& others : training_sets(folds)) {
    fits.emplace_back(others.voltages, others.currents);
    grid.largest = std::max(grid.largest, 10 * others.voltages.squaredNorm());
  }
  const auto error = [&](std::size_t fold, double lambda) {
    return prediction_error(folds[fold], fits[fold].ridge(lambda, zero));
  };
  const auto report = [&](double done) {
    if (options.progress) options.progress("validating", done);
  };
  return linalg::cross_validate(error, folds.size(), grid, options.threads, report).lambda;
}

}  // namespace

AdmittanceFit fit_admittance(const std::vector<recording::Fold>& folds, const FitOptions& options) {
  const linalg::SerialBlas serial;
  if (options.penalty == FitPenalty::lasso || options.penalty == FitPenalty::adaptive_lasso) {
    return fit_lasso(
        folds,
        [&](const recording::Fold& samples) {
          return std::make_unique<Regression>(samples, options.known);
        },
        options);
  }
  const recording::Fold all = recording::merge_folds(folds);
  const linalg::SymmetricLeastSquares fit(all.voltages, all.currents);
  if (options.penalty == FitPenalty::none) return {.admittance = fit.solve(options.known)};
  const Matrix zero = Matrix::Zero(all.voltages.cols(), all.voltages.cols());
  const double lambda = options.lambda ? *options.lambda : tune_ridge(folds, options, zero);
  return {.admittance = fit.ridge(lambda, zero), .lambda = lambda};
}

}  // namespace gridid::paper
