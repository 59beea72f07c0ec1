#include "paper/tuned_lasso.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "gridid/error.hpp"
#include "linalg/cross_validation.hpp"
#include "linalg/lasso.hpp"
#include "linalg/products.hpp"

namespace gridid::paper {
namespace {

constexpr double kDefaultTolerance = 1e-5;

/// A gamma of 0 is the plain lasso.
linalg::Lasso lasso_of(LassoProgram& program, double gamma) {
  Eigen::MatrixXd weights = program.weights();
  if (gamma > 0) weights.array() *= program.least_squares().array().abs().pow(-gamma);
  return {program.loss(), weights, program.fixed()};
}

struct Tuning {
  double lambda = 0;
  double gamma = 0;
  std::vector<std::string> notices{};
};

Tuning tune(const std::vector<recording::Fold>& folds, const ProgramMaker& make,
            const FitOptions& options) {
  std::vector<double> gammas{0};
  if (options.penalty == FitPenalty::adaptive_lasso) {
    gammas = options.gamma ? std::vector{*options.gamma} : std::vector{0.5, 1.0, 2.0};
  }
  if (options.lambda && gammas.size() == 1) return {*options.lambda, gammas.front()};

  std::vector<std::unique_ptr<LassoProgram>> programs;
  for (const recording::Fold& others : training_sets(folds)) programs.push_back(make(others));
  // The loss is a sum over samples, so on fewer of them the same fit needs a smaller lambda.
  const double share = 1 - 1 / static_cast<double>(folds.size());
  Tuning best{options.lambda.value_or(kSmallestLambda), gammas.front()};
  double least_error = std::numeric_limits<double>::infinity();
  for (const double gamma : gammas) {
    std::vector<linalg::Lasso> lassos;
    linalg::LambdaGrid grid{kSmallestLambda, kSmallestLambda};
    for (const auto& program : programs) {
      lassos.push_back(lasso_of(*program, gamma));
      grid.largest = std::max(grid.largest, lassos.back().largest_lambda() / share);
    }
    const auto error = [&](std::size_t fold, double on_grid) {
      const double lambda = share * options.lambda.value_or(on_grid);
      if (!lassos[fold].follow_path(lambda)) return std::numeric_limits<double>::infinity();
      return programs[fold]->error_on(folds[fold], lassos[fold].solution());
    };
    const std::string stage = gamma > 0 ? fmt::format("validating gamma {}", gamma) : "validating";
    const linalg::Validated found =
        linalg::cross_validate(error, folds.size(), options.lambda ? linalg::LambdaGrid{} : grid,
                               options.threads, [&](double done) {
                                 if (options.progress) options.progress(stage, done);
                               });
    if (found.error < least_error) {
      least_error = found.error;
      best.lambda = options.lambda.value_or(found.lambda);
      best.gamma = gamma;
    }
    if (found.unsolved) {
      best.notices.push_back(
          fmt::format("cross-validation left out gamma {:g} from lambda {:g} down, where Y is too "
                      "dense to solve for quickly",
                      gamma, options.lambda.value_or(*found.unsolved)));
    }
  }
  return best;
}

}  // namespace

std::vector<recording::Fold> training_sets(const std::vector<recording::Fold>& folds) {
  if (folds.size() < 2) {
    throw TooFewSamplesError(
        "too few samples: cross-validation needs at least 2 samples; record for longer, or give "
        "the parameters",
        2);
  }
  std::vector<recording::Fold> sets;
  for (std::ptrdiff_t left_out = 0; left_out < std::ssize(folds); ++left_out) {
    std::vector<recording::Fold> others = folds;
    others.erase(others.begin() + left_out);
    sets.push_back(recording::merge_folds(others));
  }
  return sets;
}

double prediction_error(const recording::Fold& samples, const Matrix& admittance) {
  return (linalg::product(samples.voltages, admittance) - samples.currents).squaredNorm();
}

AdmittanceFit fit_lasso(const std::vector<recording::Fold>& folds, const ProgramMaker& make,
                        const FitOptions& options) {
  const auto [lambda, gamma, notices] = tune(folds, make, options);
  const std::unique_ptr<LassoProgram> program = make(recording::merge_folds(folds));
  linalg::Lasso lasso = lasso_of(*program, gamma);
  if (options.progress) options.progress("solving", 0);
  const double tolerance = options.tolerance.value_or(kDefaultTolerance);
  const double gap = lasso.solve(lambda, tolerance);
  AdmittanceFit fit{.admittance = program->admittance(lasso.solution()),
                    .lambda = lambda,
                    .optimality = gap,
                    .notices = notices};
  if (gamma > 0) fit.gamma = gamma;
  if (!(gap <= tolerance)) {
    fit.notices.push_back(fmt::format(
        "the solver stopped short of its tolerance: the duality gap is {:.1e} of the objective, "
        "not {:.0e}; a larger lambda is easier to solve",
        gap, tolerance));
  }
  return fit;
}

}  // namespace gridid::paper
