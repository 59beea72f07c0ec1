#pragma once

#include <Eigen/Core>
#include <optional>
#include <string>
#include <vector>

#include "gridid/identify.hpp"
#include "linalg/symmetric_entries.hpp"
#include "recording/compressed.hpp"

namespace gridid::paper {

/// What is added to |V Y - I|^2.
enum class FitPenalty {
  none,            ///< least squares; of several minimisers, the one of least norm
  ridge,           ///< lambda |Y|^2
  lasso,           ///< lambda sum_{i>=j} |Y_ij|
  adaptive_lasso,  ///< each term over |least-squares estimate|^gamma
};

struct FitOptions {
  FitPenalty penalty = FitPenalty::none;
  std::optional<double> lambda{};      ///< positive; by cross-validation if unset
  std::optional<double> gamma{};       ///< likewise, from 0.5, 1 and 2
  std::vector<linalg::Entry> known{};  ///< held fixed; not with the ridge
  std::optional<double> tolerance{};   ///< of a lasso's `optimality`; 1e-5 if unset
  int threads = 1;
  Progress progress{};
};

struct AdmittanceFit {
  Eigen::MatrixXcd admittance;     ///< symmetric; a lasso's zeros are exact
  std::optional<double> lambda{};  ///< as used, if the penalty has one
  std::optional<double> gamma{};
  double optimality = 0;  ///< duality gap over the objective; 0 for a closed form
  std::vector<std::string> notices{};
};

/// The paper's regressions for a symmetric Y with I = V Y, on all of `folds`. To fit a change of Y,
/// pass the currents that the old Y leaves unexplained. One fold will do if no parameter is left to
/// cross-validation; otherwise that throws TooFewSamplesError.
[[nodiscard]] AdmittanceFit fit_admittance(const std::vector<recording::Fold>& folds,
                                           const FitOptions& options);

}  // namespace gridid::paper
