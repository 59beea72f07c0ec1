#include "gridid/simulate.hpp"

#include <gtest/gtest.h>

#include <limits>

#include "gridid/error.hpp"
#include "gridid/time.hpp"

namespace gridid {
namespace {

constexpr const char* kFeeder = GRIDID_SOURCE_DIR "/examples/feeder.dss";

TEST(Simulate, RefusesOptionsOutOfRange) {
  const std::filesystem::path folder = ::testing::TempDir() + "gridid-refused-simulation";
  EXPECT_THROW(simulate(kFeeder, folder, {.samples = 0}), InputError);
  EXPECT_THROW(simulate(kFeeder, folder, {.step = std::numeric_limits<double>::quiet_NaN()}),
               InputError);
  EXPECT_THROW(simulate(kFeeder, folder, {.homes_per_node = HomesPerNode{9, 5}}), InputError);
  EXPECT_THROW(simulate(kFeeder, folder, {.sensors = {.gaps = 1}}), InputError);
  EXPECT_FALSE(std::filesystem::exists(folder));
}

TEST(Simulate, AScriptReadsAsTheSameModelEveryTime) {
  const Model first = read_model(kFeeder);
  const Model second = read_model(kFeeder);
  EXPECT_EQ(first.source_bus, "grid");
  EXPECT_EQ(first.nodes, second.nodes);
  EXPECT_EQ(first.branches.size(), 14);
  EXPECT_EQ((first.admittance - second.admittance).norm(), 0);
}

TEST(Duration, HasUnits) {
  EXPECT_EQ(parse_duration("20ms"), 0.02);
  EXPECT_EQ(parse_duration("90"), 90);
  EXPECT_EQ(parse_duration("1.5 min"), 90);
  EXPECT_EQ(parse_duration("7d"), 604800);
  for (const char* text : {"", "h", "-1s", "5m", "1h30min"}) EXPECT_FALSE(parse_duration(text));
}

}  // namespace
}  // namespace gridid
