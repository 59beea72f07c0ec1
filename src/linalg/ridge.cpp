#include "linalg/ridge.hpp"

#include <utility>

#include "linalg/cholesky.hpp"

namespace gridid::linalg {

Ridge::Ridge(Eigen::MatrixXd x) : x_(std::move(x)) {
  Eigen::MatrixXd products = real_gram(x_, x_.rows() < x_.cols() ? As::transpose : As::is);
  products.diagonal().array() += 1;
  inverse_ = Cholesky(std::move(products)).inverse();
}

Ridge::Fit Ridge::fit(const RealView& y, Eigen::Index wanted) const {
  if (x_.rows() < x_.cols()) {
    Eigen::MatrixXd residuals = real_product(inverse_, y);
    return {real_product(x_.leftCols(wanted), residuals, As::transpose), std::move(residuals)};
  }
  const Eigen::MatrixXd all = real_product(inverse_, real_product(x_, y, As::transpose));
  return {all.topRows(wanted), y - real_product(x_, all)};
}

}  // namespace gridid::linalg
