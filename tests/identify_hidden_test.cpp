#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <stdexcept>

#include "gridid/check.hpp"
#include "gridid/error.hpp"
#include "gridid/identify.hpp"
#include "random_grid.hpp"

namespace gridid::testing {
namespace {

using Complex = std::complex<double>;
using Names = std::set<std::string>;
using Parents = std::map<std::string, std::string>;
using ::testing::Contains;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::UnorderedElementsAre;

Parents parents_of(const Model& model) {
  Parents parents;
  for (const Branch& branch : model.branches) parents[branch.to] = branch.from;
  return parents;
}

Parents parents_of(const RandomGrid& grid) {
  Parents parents;
  for (const auto& [ends, branch] : grid.branches()) parents[ends.second] = ends.first;
  return parents;
}

/// For the branch to each bus, the measured buses that it feeds.
std::map<std::string, Names> groups_of(const Parents& parents, const Samples& samples) {
  std::map<std::string, Names> groups;
  for (const Node& node : samples.nodes) {
    for (std::string bus = node.bus; parents.contains(bus); bus = parents.at(bus)) {
      groups[bus].insert(node.bus);
    }
  }
  return groups;
}

/// What the lines in series that feed one group add up to, in an entry of their impedance.
Complex sum_over(const Names& group, const Impedance& entry, const RandomGrid& grid,
                 const Samples& samples) {
  const std::map<std::string, Names> groups = groups_of(parents_of(grid), samples);
  const std::vector<Node> nodes = grid.model().nodes;
  Complex sum = 0;
  for (const auto& [ends, branch] : grid.branches()) {
    if (groups.at(ends.second) != group) continue;
    std::map<int, Eigen::Index> row;
    for (const Eigen::Index node : grid.nodes_of(ends.second))
      row.emplace(nodes[node].phase, row.size());
    sum += branch.impedance(row.at(entry.phase_i), row.at(entry.phase_j));
  }
  return sum;
}

class Hidden : public ::testing::TestWithParam<unsigned> {};
INSTANTIATE_TEST_SUITE_P(Identify, Hidden, ::testing::Range(0U, 6U));

TEST_P(Hidden, RebuildsTheJunctionsWithHonestErrors) {
  const double noise = GetParam() % 2 == 0 ? 0 : 1e-6;
  RandomGrid grid(GetParam(), {.buses = 18, .devices = false, .unloaded = 0.8});
  const Samples all = grid.record(400, noise);
  const Samples measured = all.without(all.idle_buses());
  const Model model = identify(measured.recording()).model;

  std::set<Names> wanted;
  for (const auto& [bus, group] : groups_of(parents_of(grid), measured)) wanted.insert(group);
  const std::map<std::string, Names> groups = groups_of(parents_of(model), measured);
  ASSERT_EQ(model.branches.size(), wanted.size());
  ASSERT_FALSE(model.inferred_buses.empty());
  for (const Branch& branch : model.branches) {
    const Names& group = groups.at(branch.to);
    ASSERT_TRUE(wanted.contains(group)) << branch.to;
    for (const Impedance& z : branch.impedances) {
      if (z.status == Status::unobservable) continue;
      const Complex truth = sum_over(group, z, grid, measured);
      EXPECT_LT(std::abs(z.ohms - truth), 5 * std::hypot(z.r_se, z.x_se)) << branch.to;
      EXPECT_LT(z.x_se, 0.05 * std::abs(truth));
    }
  }
  EXPECT_TRUE(std::equal(measured.nodes.begin(), measured.nodes.end(), model.nodes.begin()));
}

TEST(IdentifyHidden, PredictsVoltagesThroughTransformersAndCapacitors) {
  for (unsigned seed = 0; seed < 12; ++seed) {
    const Samples all = RandomGrid(seed, {.buses = 18, .unloaded = 0.8}).record(300);
    const Identification found = identify(all.without(all.idle_buses()).recording());
    EXPECT_LT(found.summary.residual, 1e-6) << seed;
    EXPECT_EQ(found.summary.loops, 0) << seed;
  }
}

/// The source s feeds a junction, from which a and b hang with these phases.
Samples fork(const std::vector<int>& a, const std::vector<int>& b) {
  const Samples random = RandomGrid(1, {.buses = 3, .devices = false, .unloaded = 0}).record(200);
  const Eigen::Matrix3cd line =
      Eigen::Matrix3cd::Constant({0.1, 0.4}) + Complex(0.2, 0.6) * Eigen::Matrix3cd::Identity();
  Eigen::MatrixXcd currents = Eigen::MatrixXcd::Zero(200, 9);
  Samples samples;
  std::vector<Eigen::Index> kept;
  for (const auto& [bus, first, phases] :
       {std::tuple("s", 0, std::vector{1, 2, 3}), std::tuple("a", 3, a), std::tuple("b", 6, b)}) {
    for (const int phase : phases) {
      samples.nodes.push_back({bus, phase});
      kept.push_back(first + phase - 1);
      if (first > 0)
        currents.col(kept.back()) = random.currents.col(2 + phase).reverse() * (first - 3) / 3 +
                                    random.currents.col(2 + phase) * (6 - first) / 3;
    }
  }
  currents.leftCols(3) = -currents.middleCols(3, 3) - currents.rightCols(3);
  const Eigen::MatrixXcd junction = random.voltages.leftCols(3) - currents.leftCols(3) * line;
  Eigen::MatrixXcd voltages(200, 9);
  voltages << random.voltages.leftCols(3), junction + 2 * currents.middleCols(3, 3) * line,
      junction + 3 * currents.rightCols(3) * line;
  samples.voltages = voltages(Eigen::all, kept);
  samples.currents = currents(Eigen::all, kept);
  return samples;
}

const Impedance& entry_of(const Model& model, const std::string& to, int i, int j) {
  for (const Branch& branch : model.branches) {
    for (const Impedance& z : branch.impedances) {
      if (branch.to == to && z.phase_i == i && z.phase_j == j) return z;
    }
  }
  throw std::out_of_range(to);
}

TEST(IdentifyHidden, MarksWhatALateralOfOnePhaseCannotSeparate) {
  const Identification found = identify(fork({1, 2, 3}, {1}).recording());
  ASSERT_THAT(found.model.inferred_buses, ElementsAre("inferred_1"));
  for (const char* to : {"inferred_1", "a"}) {
    EXPECT_EQ(entry_of(found.model, to, 2, 1).status, Status::estimated);
    EXPECT_EQ(entry_of(found.model, to, 3, 2).status, Status::unobservable);
  }
  EXPECT_LT(std::abs(entry_of(found.model, "b", 1, 1).ohms - Complex(0.9, 3)), 1e-3);
  const Complex sum =
      entry_of(found.model, "inferred_1", 2, 2).ohms + entry_of(found.model, "a", 2, 2).ohms;
  EXPECT_LT(std::abs(sum - Complex(0.9, 3)), 1e-3);
  EXPECT_THAT(found.summary.notices, Contains(HasSubstr("in series")));
  EXPECT_THAT(found.summary.notices, Contains(HasSubstr("only as sums")));
}

TEST(IdentifyHidden, JoinsLateralsThatShareNoPhaseByTheirMutualImpedance) {
  const Model model = identify(fork({1}, {3}).recording()).model;
  EXPECT_EQ(parents_of(model),
            (Parents{{"a", "inferred_1"}, {"b", "inferred_1"}, {"inferred_1", "s"}}));
  EXPECT_LT(std::abs(entry_of(model, "inferred_1", 3, 1).ohms - Complex(0.1, 0.4)), 1e-3);
  EXPECT_EQ(entry_of(model, "a", 1, 1).status, Status::unobservable);
}

TEST(IdentifyHidden, NeverTakesTheNameOfAMeasuredBus) {
  Samples samples = fork({1, 2, 3}, {1});
  samples.nodes.back().bus = "Inferred_1";
  EXPECT_THAT(identify(samples.recording()).model.inferred_buses, ElementsAre("inferred_2"));
}

TEST(IdentifyHidden, SaysThatAJunctionMayBeALoopOfThree) {
  const Identification found = identify(fork({1}, {1}).recording());
  EXPECT_THAT(found.model.inferred_buses, ElementsAre("inferred_1"));
  EXPECT_THAT(found.summary.brief(), HasSubstr("--no-hidden-buses"));
  for (const Branch& branch : found.model.branches) EXPECT_LT(branch.confidence, 0.9);
}

TEST(CheckHidden, SaysWhatASensorAtAJunctionWouldReveal) {
  const Check found = check(fork({1, 2, 3}, {1}).recording());
  ASSERT_EQ(found.next_sensors.size(), 1);
  EXPECT_THAT(found.next_sensors[0].between, UnorderedElementsAre("s", "a", "b"));
  // Those among phases 2 and 3, on both sides of it.
  EXPECT_EQ(found.next_sensors[0].entries, 6);
  EXPECT_THAT(found.text(), HasSubstr("inferred_1, between"));
}

TEST(IdentifyHidden, PlacesACurrentThatIsNotRecorded) {
  RandomGrid grid(3, kLoadedLines);
  for (const double noise : {0.0, 1e-5}) {
    const Samples whole = grid.record(300, noise);
    for (int k = 0; k < kLoadedLines.buses; ++k) {
      const std::string bus = "b" + std::to_string(k);
      Samples samples = whole;
      samples.currents(Eigen::all, grid.nodes_of(bus)).setZero();
      const Identification found = identify(samples.recording());
      EXPECT_EQ(found.summary.unmeasured_current_at, bus) << noise;
      EXPECT_EQ(parents_of(found.model), parents_of(grid)) << bus;
    }
  }
}

TEST(IdentifyHidden, PlacesALoadedBusWithoutAnySensor) {
  RandomGrid grid(3, kLoadedLines);
  const Parents parents = parents_of(grid);
  const Samples whole = grid.record(300, 1e-6);
  for (const auto& [bus, parent] : parents) {
    const Samples samples = whole.without({bus});
    const Check found = check(samples.recording());
    ASSERT_FALSE(found.next_sensors.empty()) << bus;
    const SensorSite& site = found.next_sensors.front();
    EXPECT_TRUE(site.needs_current);
    EXPECT_TRUE(site.bus == parent || std::ranges::count(site.between, parent) > 0) << bus;
    EXPECT_THAT(found.notices, Contains(HasSubstr("kW that no sensor measures is drawn")));
  }
}

TEST(IdentifyHidden, TakesNoisyCurrentSensorsForNoLoad) {
  RandomGrid grid(3, kLoadedLines);
  Samples samples = grid.record(600, 1e-5);
  samples.currents += 0.02 * Eigen::MatrixXcd::Random(600, samples.currents.cols());
  EXPECT_EQ(identify(samples.recording()).summary.unmeasured_current_at, std::nullopt);
}

TEST(IdentifyHidden, PlacesSeveralUnmeasuredLoads) {
  RandomGrid grid(3, kLoadedLines);
  Parents parents = parents_of(grid);
  const Identification found = identify(grid.record(100).without({"b9", "b11"}).recording());
  for (const char* bus : {"b9", "b11"}) {
    EXPECT_THAT(found.summary.notices,
                Contains(HasSubstr("drawn at or beyond " + parents.at(bus) + ";")));
    parents.erase(bus);
  }
  EXPECT_EQ(parents_of(found.model), parents);
}

}  // namespace
}  // namespace gridid::testing
