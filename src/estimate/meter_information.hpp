// The derivatives of the meters' misfit. A meter's voltage falls by the drops on its own path, so
// the impedances of two elements meet only if one lies beyond the other.
#pragma once

#include <vector>

#include "estimate/meter_residuals.hpp"
#include "linalg/tree_factor.hpp"

namespace gridid::estimate {

/// The impedance that feeds one span is its prior mean plus a real multiple of each of its shapes.
struct Shapes {
  std::vector<Matrix> all{};
  Index first = 0;  ///< of those multiples, among all

  [[nodiscard]] Index size() const { return std::ssize(all); }
  [[nodiscard]] Index last() const { return first + size() - 1; }
};

/// With the currents and the noise as they were when it was taken.
class MeterInformation {
 public:
  /// One `shapes` for each span. The head must have some.
  MeterInformation(std::vector<Shapes> shapes, const MeterResiduals& residuals);

  /// If the supply's voltage were known.
  [[nodiscard]] const linalg::TreeMatrix& sparse_part() const { return sparse_part_; }

  /// The whole, which is that less this share of what an unknown supply in each sample takes away.
  [[nodiscard]] Eigen::VectorXd times(const Eigen::VectorXd& values, double share) const;

  /// The right-hand side that goes with it, for the residuals as they are now.
  [[nodiscard]] Eigen::VectorXd pulls(const MeterResiduals& residuals) const;

 private:
  /// The transpose of `innovations`, for columns that are such.
  [[nodiscard]] Eigen::MatrixXd filtered_back(Eigen::MatrixXd series) const;
  [[nodiscard]] Matrix leading_patterns(const Matrix& currents) const;
  /// `products(span)` has the multipliers of its voltages times its currents, summed over time.
  template <class Products>
  [[nodiscard]] Eigen::VectorXd pulls_by(const Products& products) const;

  std::vector<Shapes> shapes_;
  std::vector<network::Radial::Span> spans_;
  linalg::TreeMatrix sparse_part_;
  Matrix
      currents_;  ///< only their leading patterns in time, as the supply hides little of the rest
  double memory_;
  Eigen::VectorXd weights_;
  Eigen::MatrixXd following_;
  Eigen::MatrixXd supply_covariance_;
  Matrix supply_pulls_;  ///< of a volt at each node and beyond, on each phase of the supply
};

}  // namespace gridid::estimate
