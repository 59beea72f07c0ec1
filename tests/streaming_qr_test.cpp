#include "linalg/streaming_qr.hpp"

#include <gtest/gtest.h>

#include <algorithm>

namespace gridid {
namespace {

using Eigen::Index;
using Eigen::MatrixXcd;

void expect_factor_of(const MatrixXcd& r, const MatrixXcd& a) {
  ASSERT_EQ(r.rows(), std::min(a.rows(), a.cols()));
  ASSERT_EQ(r.cols(), a.cols());
  EXPECT_TRUE(a.rows() < a.cols() || r.isUpperTriangular(0));
  EXPECT_LE((r.adjoint().lazyProduct(r) - a.adjoint().lazyProduct(a)).norm(),
            1e-14 * a.squaredNorm());
}

TEST(StreamingQr, KeepsInnerProductsWhateverTheBlocks) {
  for (const Index rows : {0, 1, 39, 40, 41, 150}) {
    const MatrixXcd a = MatrixXcd::Random(rows, 40);
    for (const Index step : {1, 7, 64}) {
      linalg::StreamingQr qr(a.cols());
      for (Index first = 0; first < rows; first += step) {
        qr.append(a.middleRows(first, std::min(step, rows - first)));
      }
      expect_factor_of(qr.factor(), a);
    }
  }
}

TEST(StreamingQr, MergesPartsOfAnySize) {
  for (const Index upper : {0, 5, 30, 90}) {
    for (const Index lower : {0, 5, 30, 90}) {
      const MatrixXcd a = MatrixXcd::Random(upper + lower, 40);
      linalg::StreamingQr first(a.cols());
      linalg::StreamingQr second(a.cols());
      first.append(a.topRows(upper));
      second.append(a.bottomRows(lower));
      first.merge(second);
      expect_factor_of(first.factor(), a);
    }
  }
}

TEST(StreamingQr, ResolvesColumnsThatNormalEquationsCannotTellApart) {
  MatrixXcd a = MatrixXcd::Random(200, 2);
  a.col(1) = a.col(0) + 1e-11 * a.col(1);
  linalg::StreamingQr qr(2);
  qr.append(a.topRows(100));
  qr.append(a.bottomRows(100));
  const MatrixXcd r = qr.factor();
  EXPECT_NEAR((r.col(1) - r.col(0)).norm() / (a.col(1) - a.col(0)).norm(), 1, 1e-3);
}

}  // namespace
}  // namespace gridid
