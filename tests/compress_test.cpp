#include <gmock/gmock.h>

#include <algorithm>
#include <limits>
#include <stdexcept>

#include "base/constants.hpp"
#include "gridid/error.hpp"
#include "recording/compressed.hpp"

namespace gridid {
namespace {

using Eigen::MatrixXcd;
using ::testing::HasSubstr;
using ::testing::ThrowsMessage;

class Compress : public ::testing::Test {
 protected:
  Compress() { i.col(1).setZero(); }

  [[nodiscard]] recording::CompressedRecording run(int threads = 2,
                                                   const Progress& progress = {}) const {
    return recording::compress(Recording(nodes, v, i), threads, progress);
  }

  std::vector<Node> nodes = {{"a", 1}, {"a", 2}, {"b", 1}};
  MatrixXcd v = MatrixXcd::Random(6000, 3);
  MatrixXcd i = MatrixXcd::Random(6000, 3);
};

TEST_F(Compress, KeepsInnerProductsBetweenChannels) {
  const recording::CompressedRecording found = run();
  EXPECT_EQ(found.nodes, nodes);
  EXPECT_EQ(found.samples, 6000U);
  EXPECT_EQ(found.voltages.rows(), 5);
  EXPECT_TRUE(found.currents.col(1).isZero(0));
  EXPECT_LT(
      (found.voltages.adjoint().lazyProduct(found.currents) - v.adjoint().lazyProduct(i)).norm(),
      1e-10);
}

TEST_F(Compress, FoldsShareOutEverySampleOnce) {
  for (const Eigen::Index samples : {3, 40, 6000}) {
    const recording::FoldedRecording found = recording::compress_in_folds(
        Recording(nodes, v.topRows(samples), i.topRows(samples)), 2, {});
    EXPECT_EQ(std::ssize(found.folds), std::min<Eigen::Index>(samples, 5));
    const MatrixXcd expected = v.topRows(samples).adjoint().lazyProduct(i.topRows(samples));
    for (const recording::Fold& all :
         {recording::merge_folds(found.folds),
          recording::Fold{found.whole.voltages, found.whole.currents}}) {
      EXPECT_LT((all.voltages.adjoint().lazyProduct(all.currents) - expected).norm(), 1e-10);
    }
  }
}

TEST_F(Compress, GivesTheSameBitsOnAnyNumberOfThreads) {
  const recording::CompressedRecording serial = run(1);
  for (const int threads : {2, 3, 16}) {
    const recording::CompressedRecording parallel = run(threads);
    EXPECT_TRUE(parallel.voltages == serial.voltages) << threads;
    EXPECT_TRUE(parallel.currents == serial.currents) << threads;
  }
}

TEST_F(Compress, SkipsAndCountsRowsWithGaps) {
  v(0, 1) = i(0, 0) = i(5999, 2) = base::kNan;
  const recording::CompressedRecording found = run();
  EXPECT_EQ(found.samples, 5998U);
  EXPECT_EQ(found.skipped_samples, 2U);
  EXPECT_NEAR(found.voltages.norm(), v.middleRows(1, 5998).norm(), 1e-10);
}

TEST_F(Compress, NamesTheChannelThatLeavesNoRow) {
  i.col(2).setConstant(base::kNan);
  EXPECT_THAT([&] { return run(); }, ThrowsMessage<InputError>(HasSubstr("b.1.i")));
}

TEST_F(Compress, ReportsRisingProgressUpToOne) {
  std::vector<double> shares;
  (void)run(2, [&](std::string_view, double done) { shares.push_back(done); });
  ASSERT_GT(shares.size(), 1U);
  EXPECT_TRUE(std::is_sorted(shares.begin(), shares.end()));
  EXPECT_EQ(shares.back(), 1);
}

TEST_F(Compress, StopsWhenProgressThrows) {
  const auto stop = [](std::string_view, double done) {
    if (done > 0.5) throw std::range_error("stop");
  };
  EXPECT_THROW((void)run(3, stop), std::range_error);
}

TEST_F(Compress, RefusesMalformedMatrices) {
  EXPECT_THROW(Recording(nodes, v, i.topRows(10)), InputError);
  EXPECT_THROW(Recording({{"a", 1}, {"a", 1}, {"b", 1}}, v, i), InputError);
  EXPECT_THROW(Recording({{"a", 1}, {"a", 4}, {"b", 1}}, v, i), InputError);
  v(3, 0) = std::numeric_limits<double>::infinity();
  EXPECT_THROW(Recording(nodes, v, i), InputError);
}

}  // namespace
}  // namespace gridid
