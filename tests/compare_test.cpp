#include "gridid/compare.hpp"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cmath>

#include "gridid/error.hpp"

namespace gridid {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

struct Line {
  char from;
  char to;
  std::complex<double> siemens;
};

/// One-phase buses, each named by a letter.
Model grid(const std::string& buses, const std::vector<Line>& lines) {
  Model model;
  for (const char bus : buses) {
    model.nodes.push_back({std::string(1, bus), 1});
  }
  model.admittance.resize(std::ssize(buses), std::ssize(buses));
  for (const Line& line : lines) {
    const auto i = static_cast<Eigen::Index>(buses.find(line.from));
    const auto j = static_cast<Eigen::Index>(buses.find(line.to));
    model.admittance.coeffRef(i, i) += line.siemens;
    model.admittance.coeffRef(j, j) += line.siemens;
    model.admittance.coeffRef(i, j) -= line.siemens;
    model.admittance.coeffRef(j, i) -= line.siemens;
  }
  return model;
}

TEST(Compare, ASubsetCountsOnlyTheEntriesBetweenItsNodes) {
  const Model model = grid("cba", {{'a', 'b', 1}, {'b', 'c', 5}});
  const Model truth = grid("abcd", {{'a', 'b', 1}, {'b', 'c', 2}, {'c', 'd', 7}});
  const Comparison result = compare(model, truth, {{"b", 1}, {"a", 1}});
  EXPECT_EQ(result.m1, 3);
  EXPECT_EQ(result.branches.size(), 1U);
  EXPECT_TRUE(result.missed.empty());
  const auto with_d = [&] { return compare(model, truth, {{"d", 1}}); };
  EXPECT_THAT(with_d, ::testing::ThrowsMessage<InputError>(HasSubstr("d.1")));
}

TEST(Compare, InferredBusesAreMatchedByTheirPlace) {
  // The truth also has a bus in series, r, and a dead end, z.
  const Model truth = grid("abcdpqrz", {{'a', 'r', 2},
                                        {'r', 'p', 2},
                                        {'p', 'b', 3},
                                        {'p', 'q', 4},
                                        {'q', 'c', 5},
                                        {'q', 'd', 6},
                                        {'q', 'z', 7}});
  Model model =
      grid("abcd12", {{'a', '2', 1}, {'2', 'b', 3}, {'2', '1', 4}, {'1', 'c', 5}, {'1', 'd', 6.6}});
  model.inferred_buses = {"1", "2"};
  const Comparison result = compare(model, truth);
  EXPECT_TRUE(result.missed.empty() && result.invented.empty());
  ASSERT_EQ(result.branches.size(), 5U);
  EXPECT_EQ(result.branches[0].buses, (BusPair{"d", "q"}));
  EXPECT_NEAR(result.branches[0].relative_error, 0.1, 1e-12);
  EXPECT_LT(result.branches[1].relative_error, 1e-12);
  EXPECT_NEAR(compare(truth, model).largest_error, 0.6, 1e-12);
}

TEST(Compare, AJunctionInTheWrongPlaceShows) {
  const Model truth = grid("abcp", {{'a', 'b', 1}, {'b', 'p', 2}, {'p', 'c', 2}});
  Model model = grid("abc1", {{'a', '1', 1}, {'1', 'b', 9}, {'1', 'c', 1}});
  model.inferred_buses = {"1"};
  EXPECT_THAT(compare(model, truth).invented, ElementsAre(BusPair{"a", "c"}));
}

TEST(Compare, NodeOrderDoesNotMatter) {
  const std::vector<Line> lines{{'a', 'b', 1}, {'b', 'c', 2}};
  const Comparison result = compare(grid("bca", lines), grid("abc", lines));
  EXPECT_EQ(result.m1, 0);
  EXPECT_EQ(result.branches.size(), 2U);
}

TEST(Compare, NormsAreOfTheModuliOfAllEntries) {
  const Comparison result =
      compare(grid("ab", {{'a', 'b', {13, 4}}}), grid("ab", {{'a', 'b', 10}}));
  EXPECT_DOUBLE_EQ(result.m1, 20);
  EXPECT_DOUBLE_EQ(result.m2, 10);
  EXPECT_DOUBLE_EQ(result.largest_error, 5);
  EXPECT_DOUBLE_EQ(result.branches.at(0).relative_error, 0.5);
}

TEST(Compare, FindsMissedAndInventedBranchesAndIgnoresStoredZeros) {
  const Comparison result = compare(grid("abc", {{'a', 'b', 1}, {'a', 'c', 1}, {'b', 'c', 0}}),
                                    grid("abc", {{'a', 'b', 1}, {'b', 'c', 1}}));
  EXPECT_THAT(result.missed, ElementsAre(BusPair{"b", "c"}));
  EXPECT_THAT(result.invented, ElementsAre(BusPair{"a", "c"}));
}

TEST(Compare, ListsTheWorstBranchFirstAsTheModelDescribesIt) {
  Model model = grid("abc", {{'a', 'b', 1}, {'b', 'c', 3}});
  Branch& branch = model.branches.emplace_back();
  branch.from = "c";
  branch.to = "b";
  branch.status = Status::bounded;
  const Comparison result = compare(model, grid("abc", {{'a', 'b', 1}, {'b', 'c', 1}}));
  EXPECT_THAT(result.text(), HasSubstr("2.00e+00  c - b (bounded)\n  0.00e+00  a - b\n"));
}

TEST(Compare, NamesTheNodesThatDiffer) {
  EXPECT_THAT([] { return compare(grid("ax", {}), grid("abc", {})); },
              ::testing::ThrowsMessage<InputError>(
                  HasSubstr("only the model has x.1; only the truth has b.1, c.1")));
}

}  // namespace
}  // namespace gridid
