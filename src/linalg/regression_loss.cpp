#include "linalg/regression_loss.hpp"

#include <algorithm>
#include <utility>

#include "linalg/blas.hpp"
#include "linalg/frontal_qr.hpp"
#include "linalg/products.hpp"

namespace gridid::linalg {

RegressionLoss::RegressionLoss(const Matrix& a, const Matrix& b)
    : rows_(a.cols()), factors_(a.cols()) {
  const std::vector<Matrix> r = triangular_blocks({a, b});
  const Eigen::Index rows = std::min(r[0].rows(), a.cols());
  a_ = r[0].topRows(rows);
  b_ = r[1].topRows(rows);
}

double RegressionLoss::value(const Matrix& y) const { return (product(a_, y) - b_).squaredNorm(); }

double RegressionLoss::largest_curvature() const { return a_.squaredNorm(); }

Matrix RegressionLoss::apply(const std::vector<Entry>& entries) const {
  Matrix image = Matrix::Zero(b_.rows(), b_.cols());
  const auto add = [&](Eigen::Index i, Eigen::Index j, std::complex<double> value) {
    cblas_zaxpy(static_cast<int>(std::min(i + 1, a_.rows())), &value, a_.col(i).data(), 1,
                image.col(j).data(), 1);
  };
  for (const auto& [place, value] : entries) {
    add(place.row, place.column, value);
    if (place.row != place.column) add(place.column, place.row, value);
  }
  return image;
}

Matrix RegressionLoss::correlate(const Matrix& residual) const {
  const Matrix one_sided = product(a_, residual, As::adjoint);
  Matrix both = one_sided + one_sided.transpose();
  both.diagonal() = one_sided.diagonal();
  return both;
}

std::optional<Eigen::VectorXcd> RegressionLoss::solve(
    const std::vector<Place>& support, const std::vector<Eigen::Matrix2d>& roots_of_d,
    const Eigen::VectorXcd& rhs) {
  const FrontalQr qr(support, a_.cols());
  if (qr.cost() > kMostOperations) return std::nullopt;
  for (Eigen::Index j = 0; j < a_.cols(); ++j) {
    std::vector<Eigen::Index> rows;
    for (const int k : qr.unknowns_of(j)) rows.push_back(support[k].row + support[k].column - j);
    if (rows == rows_[j]) continue;
    const Eigen::Index height = rows.empty() ? 0 : std::min(rows.back() + 1, a_.rows());
    factors_[j] = triangular_factor(a_.topRows(height)(Eigen::all, rows));
    rows_[j] = std::move(rows);
  }
  return qr.solve(factors_, roots_of_d, rhs);
}

Matrix RegressionLoss::proximal(double rho, const Matrix& centre) {
  return least_squares().ridge(rho, centre);
}

const SymmetricLeastSquares& RegressionLoss::least_squares() {
  if (!least_squares_) least_squares_.emplace(a_, b_);
  return *least_squares_;
}

}  // namespace gridid::linalg
