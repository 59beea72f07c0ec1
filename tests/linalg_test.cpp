#include <gtest/gtest.h>
#include <omp.h>

#include <vector>

#include "gridid/error.hpp"
#include "linalg/cholesky.hpp"
#include "linalg/real_products.hpp"
#include "linalg/tiles.hpp"

namespace gridid::linalg {
namespace {

TEST(Threads, AJobWithinAJobKeepsAllThatOpenMpOffers) {
  const int offered = omp_get_max_threads();
  omp_set_num_threads(3);
  {
    const Threads outer(std::nullopt);
    EXPECT_EQ(Threads(std::nullopt).count(), 3);
    EXPECT_EQ(Threads(2).count(), 2);
    EXPECT_THROW(Threads(0), InputError);
  }
  EXPECT_EQ(omp_get_max_threads(), 3);
  omp_set_num_threads(offered);
}

TEST(Cholesky, ExtendedByRowsOfTheRestIsThatOfThoseRows) {
  constexpr Index kSize = 230;
  constexpr Index kLeading = 200;
  const Eigen::MatrixXd a = real_gram(Eigen::MatrixXd::Random(2 * kSize, kSize));
  Cholesky extended(a.triangularView<Eigen::Lower>(), kLeading);
  EXPECT_TRUE(extended.rest_columns(4, 3).middleRows(4, 3).isApprox(extended.rest_block(4, 3)));

  const std::vector<Index> some{0, 5, 6, 29};
  extended.extend(some);
  std::vector<Index> rows;
  for (Index k = 0; k < kLeading + std::ssize(some); ++k)
    rows.push_back(k < kLeading ? k : kLeading + some[k - kLeading]);
  EXPECT_TRUE(extended.lower().isApprox(Cholesky(a(rows, rows)).lower(), 1e-12));
}

}  // namespace
}  // namespace gridid::linalg
