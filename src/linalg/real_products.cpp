#include "linalg/real_products.hpp"

#include "linalg/blas.hpp"
#include "linalg/tiles.hpp"

namespace gridid::linalg {

Eigen::MatrixXd real_product(const RealView& a, const RealView& b, As a_as, As b_as) {
  const auto rows = static_cast<int>(a_as == As::is ? a.rows() : a.cols());
  const auto inner = static_cast<int>(a_as == As::is ? a.cols() : a.rows());
  const auto columns = static_cast<int>(b_as == As::is ? b.cols() : b.rows());
  if (rows == 0 || inner == 0 || columns == 0) return Eigen::MatrixXd::Zero(rows, columns);
  Eigen::MatrixXd result(rows, columns);
  in_tiles(columns, 0.25 * rows * inner * columns, [&](int first, int count) {
    cblas_dgemm(CblasColMajor, a_as == As::is ? CblasNoTrans : CblasTrans,
                b_as == As::is ? CblasNoTrans : CblasTrans, rows, count, inner, 1, a.data(),
                static_cast<int>(a.outerStride()),
                b.data() + first * (b_as == As::is ? b.outerStride() : 1),
                static_cast<int>(b.outerStride()), 0, &result(0, first), rows);
  });
  return result;
}

Eigen::VectorXd symmetric_product(const Eigen::MatrixXd& a, const Eigen::VectorXd& x) {
  const auto size = static_cast<int>(x.size());
  Eigen::VectorXd result = Eigen::VectorXd::Zero(size);
  const SerialBlas serial;
  cblas_dsymv(CblasColMajor, CblasLower, size, 1, a.data(), std::max(size, 1), x.data(), 1, 0,
              result.data(), 1);
  return result;
}

Eigen::MatrixXd real_gram(const RealView& a, As as) {
  const bool of_columns = as == As::is;
  const auto size = static_cast<int>(of_columns ? a.cols() : a.rows());
  const auto inner = static_cast<int>(of_columns ? a.rows() : a.cols());
  Eigen::MatrixXd result = Eigen::MatrixXd::Zero(size, size);
  if (a.size() == 0) return result;
  const auto stride = static_cast<int>(a.outerStride());
  const auto from = [&](Eigen::Index first) {
    return a.data() + first * (of_columns ? stride : 1);
  };
  in_tiles(size, 0.125 * inner * size * size, [&](int first, int count) {
    cblas_dgemm(CblasColMajor, of_columns ? CblasTrans : CblasNoTrans,
                of_columns ? CblasNoTrans : CblasTrans, size - first, count, inner, 1, from(first),
                stride, from(first), stride, 0, &result(first, first), size);
  });
  result.triangularView<Eigen::StrictlyUpper>() = result.transpose();
  return result;
}

}  // namespace gridid::linalg
