#include "screen/texture.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "base/constants.hpp"
#include "base/median.hpp"
#include "linalg/cholesky.hpp"
#include "linalg/products.hpp"
#include "linalg/real_products.hpp"
#include "linalg/subspace.hpp"
#include "screen/cells.hpp"

namespace gridid::screen {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Each voltage's relative error less that of another sensor nearby. What the regression misses of
/// the grid, such as an unmeasured load, is much the same at both.
class Contrasts {
 public:
  Contrasts(const Relations& relations, const recording::SampleLayout& layout)
      : voltages_(relations.voltages()) {
    const auto bus_of = [&](Index channel) {
      return &layout.nodes[layout.channels[channel].node].bus;
    };
    const auto phase_of = [&](Index channel) {
      return layout.nodes[layout.channels[channel].node].phase;
    };
    for (const Index own : voltages_) {
      std::vector<Index> others(voltages_.size());
      std::iota(others.begin(), others.end(), 0);
      std::erase_if(others, [&](Index k) { return *bus_of(voltages_[k]) == *bus_of(own); });
      const auto count = std::min<Index>(2, std::ssize(others));
      std::ranges::partial_sort(others, others.begin() + count, std::greater{}, [&](Index k) {
        return std::pair(phase_of(voltages_[k]) == phase_of(own),
                         std::norm(relations.correlation(voltages_[k], own)));
      });
      nearest_.push_back(others.front());
      next_.push_back(others[count - 1]);
    }
  }

  /// One column a voltage.
  [[nodiscard]] Matrix errors(const Matrix& residuals, const Matrix& values) const {
    return residuals(Eigen::all, voltages_).cwiseQuotient(values(Eigen::all, voltages_));
  }

  [[nodiscard]] Matrix of(const Matrix& errors) const {
    return errors - errors(Eigen::all, nearest_);
  }

  /// Each voltage's own share in the squares of the contrasts among three, by least squares.
  template <class Squares>
  [[nodiscard]] VectorXd own_squares(const Matrix& errors, const Squares& squares_of) const {
    const Matrix first = of(errors);
    const Matrix second = errors - errors(Eigen::all, next_);
    return (squares_of(first) + squares_of(second) - squares_of(first - second)) / 2;
  }

  [[nodiscard]] const std::vector<Index>& voltages() const { return voltages_; }

 private:
  std::vector<Index> voltages_;
  std::vector<Index> nearest_;  ///< places among those
  std::vector<Index> next_;
};

/// For each column, the median size of its change over so many rows.
Eigen::ArrayXd changes_over(const MatrixXd& series, Index lag) {
  Eigen::ArrayXd medians(series.cols());
  for (Index k = 0; k < series.cols(); ++k) {
    const VectorXd changes =
        (series.col(k).tail(series.rows() - lag) - series.col(k).head(series.rows() - lag))
            .cwiseAbs();
    std::vector<double> known;
    std::ranges::copy_if(changes, std::back_inserter(known),
                         [](double x) { return std::isfinite(x); });
    medians(k) = known.empty() ? 0 : base::median(known);
  }
  return medians;
}

double median_ratio(const Eigen::ArrayXd& a, const Eigen::ArrayXd& b) {
  const Eigen::ArrayXd ratios = (b > 0).select(a / b, 1);
  return base::median_of(ratios);
}

/// The squares that `without_drift` leaves of the real part of each column.
VectorXd squares_left(const Matrix& series, double gain) {
  return without_drift(series, gain).real().colwise().squaredNorm();
}

/// What a regression that allows for some drift leaves.
struct Left {
  std::vector<Matrix> errors;  ///< relative, of the magnitudes in a few blocks
  double log_volume = 0;       ///< the logarithm of the determinant of its normal equations
  double causes = 0;
};

double log_determinant(MatrixXd gram) {
  // A steady power factor repeats a current's parts.
  constexpr double kRidge = 1e-9;
  gram.diagonal() = (1 + kRidge) * gram.diagonal().array() + std::numeric_limits<double>::min();
  const linalg::Cholesky factor(std::move(gram));
  return factor.is_positive() ? 2 * factor.half_log_determinant() : 0;
}

Left errors_in_time(const CleanSamples& samples, const GearSignals& signals,
                    const Relations& relations, const Contrasts& contrasts, double gain) {
  // A bound on the work.
  constexpr Index kBlocks = 8;
  std::vector<Index> causes(signals.count());
  std::iota(causes.begin(), causes.end(), 0);
  for (const Index channel : relations.driving()) causes.push_back(signals.count() + channel);
  const Eigen::VectorXcd per_unit = samples.means()(contrasts.voltages()).cwiseInverse();
  // Magnitudes alone, or the noise of the angles would enter the coefficients and seem slow.
  const auto real_parts = [&](const SampleRows& rows) {
    return linalg::side_by_side(
        {linalg::real_and_imaginary(signals.beside(rows)(Eigen::all, causes)),
         (rows.values(Eigen::all, contrasts.voltages()) * per_unit.asDiagonal())
             .real()
             .cast<Complex>()});
  };
  std::vector<Index> parts(2 * causes.size());
  std::iota(parts.begin(), parts.end(), 0);
  const Index size = std::ssize(parts) + per_unit.size();
  std::vector<MatrixXd> grams(samples.lanes(), MatrixXd::Zero(size, size));
  samples.replay([&](std::size_t lane, const SampleRows& rows) {
    if (rows.numbers.size() > 1)
      grams[lane] += linalg::real_gram(without_drift(real_parts(rows), gain).real());
  });
  for (std::size_t lane = 1; lane < grams.size(); ++lane) grams.front() += grams[lane];
  Left left{{}, log_determinant(grams.front()(parts, parts)), static_cast<double>(parts.size())};
  const ChannelRegression regression =
      regression_on(std::move(parts), grams.front().cast<Complex>());
  const Index stride = 1 + samples.stretch().size() / (kBlocks * recording::kBlockRows);
  std::vector<std::vector<Matrix>> lanes(samples.lanes());
  samples.replay([&](std::size_t lane, const SampleRows& rows) {
    const Index block = rows.numbers.front() / recording::kBlockRows;
    if (block % stride != 0 || rows.numbers.size() < 2) return;
    lanes[lane].emplace_back(regression.residuals(real_parts(rows)).rightCols(per_unit.size()));
  });
  for (std::vector<Matrix>& lane : lanes) std::ranges::move(lane, std::back_inserter(left.errors));
  return left;
}

VectorXd squares_of_contrasts(const std::vector<Matrix>& errors, const Contrasts& contrasts,
                              double gain) {
  VectorXd sums = VectorXd::Zero(std::ssize(contrasts.voltages()));
  for (const Matrix& block : errors) sums += squares_left(contrasts.of(block), gain);
  return sums;
}

/// By the restricted likelihood, which allows for how much of any drift the slow loads take up.
bool is_likelier(const Left& filtered, double gain, const Left& plain, const Contrasts& contrasts,
                 double samples) {
  const double ratio = median_ratio(squares_of_contrasts(filtered.errors, contrasts, gain),
                                    squares_of_contrasts(plain.errors, contrasts, 0));
  return (samples - plain.causes) * std::log(ratio) + filtered.log_volume - plain.log_volume <
         samples * std::log(1 - gain);
}

/// The gain that leaves least of the typical contrast, or 0 if none is clearly better than that.
double likeliest_gain(const std::vector<Matrix>& errors, const Contrasts& contrasts) {
  constexpr std::array kGains{0.02, 0.03, 0.05, 0.08, 0.12, 0.18, 0.26, 0.38, 0.55, 0.75};
  constexpr double kClearlyLess = 0.985;
  const VectorXd unfiltered = squares_of_contrasts(errors, contrasts, 0);
  std::pair best(kClearlyLess, 0.0);
  for (const double gain : kGains) {
    // The scaling to the white part is no gain in likelihood.
    best = std::min(
        best, {median_ratio(squares_of_contrasts(errors, contrasts, gain), unfiltered) / (1 - gain),
               gain});
  }
  return best.second;
}

}  // namespace

Texture texture_of(const Matrix& block, const Relations& relations,
                   const recording::SampleLayout& layout) {
  constexpr Index kLag = 48;
  constexpr double kClearlyNoisier = 1.7;
  constexpr double kClearlySlower = 1.12;
  if (relations.is_exact() || block.rows() < 4 * kLag) return {};
  const Contrasts contrasts(relations, layout);
  const Matrix gram =
      relations.rms.asDiagonal() * relations.correlation * relations.rms.asDiagonal();
  const Matrix series = contrasts.of(
      contrasts.errors(regression_on(relations.driving(), gram).residuals(block), block));
  const Eigen::ArrayXd quick = changes_over(series.real(), 1);
  return {median_ratio(changes_over(series.imag(), 1), quick) > kClearlyNoisier,
          median_ratio(changes_over(series.real(), kLag), quick) > kClearlySlower};
}

Matrix without_drift(const Matrix& rows, double gain) {
  Matrix left(rows.rows() - 1, rows.cols());
  VectorXd gains(left.rows());
  // At first the mean of all rows so far is the better guess.
  for (Index t = 0; t < gains.size(); ++t)
    gains(t) = std::max(gain, 1 / static_cast<double>(t + 2));
  const VectorXd scales = (1 - gains.array()).sqrt();
  for (Index k = 0; k < rows.cols(); ++k) {
    Complex level = rows(0, k);
    for (Index t = 0; t < left.rows(); ++t) {
      const Complex surprise = rows(t + 1, k) - level;
      left(t, k) = scales(t) * surprise;
      level += gains(t) * surprise;
    }
  }
  return left;
}

Drift measure_drift(const CleanSamples& samples, const GearSignals& signals,
                    const Relations& relations, const recording::SampleLayout& layout) {
  Drift drift{0, VectorXd::Zero(relations.channels())};
  if (relations.is_exact()) return drift;
  const Contrasts contrasts(relations, layout);
  // A regression that knows of no drift takes up much of it, so the first gain is too low.
  constexpr double kLeastTried = 0.08;
  const Left plain = errors_in_time(samples, signals, relations, contrasts, 0);
  const double first = likeliest_gain(plain.errors, contrasts);
  const double tried = std::max(first, kLeastTried);
  const Left filtered = errors_in_time(samples, signals, relations, contrasts, tried);
  if (first == 0 &&
      !is_likelier(filtered, tried, plain, contrasts, static_cast<double>(samples.count())))
    return drift;
  const std::vector<Matrix>& errors = filtered.errors;
  drift.gain = likeliest_gain(errors, contrasts);
  if (drift.gain == 0) return drift;
  VectorXd slow = VectorXd::Zero(std::ssize(contrasts.voltages()));
  double rows = 0;
  for (const Matrix& block : errors) {
    slow += contrasts.own_squares(block, [&](const Matrix& series) -> VectorXd {
      return squares_left(series, 0) - squares_left(series, drift.gain);
    });
    rows += static_cast<double>(block.rows());
  }
  drift.shares(contrasts.voltages()) = (slow / rows).cwiseMax(0).cwiseSqrt();
  return drift;
}

}  // namespace gridid::screen
