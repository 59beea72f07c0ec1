#pragma once

#include <optional>
#include <vector>

#include "screen/bridge.hpp"
#include "screen/relations.hpp"

namespace gridid::screen {

/// Holds single samples against the relations: finds their spikes, and fills their gaps.
class RowRepair {
 public:
  struct Verdict {
    std::vector<Eigen::Index> spikes;  ///< channels
    bool fits = true;                  ///< once those are left out
  };

  /// `relations` must outlive it. They know nothing of time or of axes, so rows that will be
  /// weighed by those need the `texture`.
  explicit RowRepair(const Relations& relations, std::optional<Texture> texture = std::nullopt);

  /// Whether some row holds a spike or does not fit. Far cheaper than `judge`, as only rows that
  /// stand out in a few sums of residuals are looked at. There must be no gaps.
  [[nodiscard]] bool has_outlier(const Matrix& values) const;
  [[nodiscard]] std::vector<Verdict> judge(const Matrix& values) const;
  /// Each row's residual over what noise would leave, squared. NaN if too much of it is missing.
  [[nodiscard]] Eigen::VectorXd misfits(const Matrix& values) const;
  /// The misfit that noise does not reach.
  [[nodiscard]] double misfit_limit() const;

  [[nodiscard]] bool can_fill(Eigen::Index cells) const {
    return 3 * cells <= relations_->channels();
  }
  /// Draws the missing cells from their distribution given the others. A draw, unlike the mean,
  /// leaves each channel the noise that the estimator expects of it.
  /// `first` is the number of the sample in the first row of `values`, and seeds the draws.
  void fill(Matrix& values, const std::vector<Eigen::Index>& rows, Eigen::Index first) const;

 private:
  struct Residual;

  [[nodiscard]] Matrix whiten(Matrix values) const;
  [[nodiscard]] Residual residual(const Eigen::VectorXcd& whitened,
                                  const std::vector<Eigen::Index>& unknown) const;
  [[nodiscard]] Verdict examine(Eigen::RowVectorXcd sample) const;
  [[nodiscard]] Eigen::VectorXcd draw(const Eigen::VectorXcd& whitened,
                                      const std::vector<Eigen::Index>& gaps,
                                      const std::vector<Bridge::Guess>& guesses,
                                      Eigen::Index seed) const;

  const Relations* relations_;
  std::optional<Texture> texture_;
  Matrix signatures_;  ///< one column a channel: what a unit of it adds to the followers' residuals
  Eigen::ArrayXd lengths_;  ///< of those, squared
  Matrix sketch_;
};

[[nodiscard]] std::vector<Eigen::Index> gaps_in(const Eigen::RowVectorXcd& sample);

}  // namespace gridid::screen
