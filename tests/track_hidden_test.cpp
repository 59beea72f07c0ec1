#include <algorithm>

#include "gridid/error.hpp"
#include "track/coverage.hpp"
#include "tracking.hpp"

namespace gridid::testing {
namespace {

using ::testing::Contains;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

TEST(Coverage, FindsSectionsAndDeadEnds) {
  // 0 - 1 - 2 - 3, with the dead end 1 - 4 - 5. Only 0 and 3 have sensors.
  const track::Coverage coverage({{1}, {0, 2, 4}, {1, 3}, {2}, {1, 5}, {4}},
                                 {false, true, true, false, true, true});
  EXPECT_TRUE(coverage.is_unseen(4) && coverage.is_unseen(5));
  EXPECT_FALSE(coverage.is_unseen(1));
  EXPECT_EQ(coverage.section_at(1), track::Coverage::Ends(0, 3));
  EXPECT_EQ(coverage.section_at(3), std::nullopt);
}

/// A grid in which one bus with a single child has neither a load nor a sensor.
class HiddenBus : public ::testing::Test {
 protected:
  HiddenBus() {
    for (const auto& [ends, branch] : grid.branches()) {
      const auto is_child = [&, bus = ends.second](const auto& one) {
        return one.first.first == bus;
      };
      if (std::ranges::count_if(grid.branches(), is_child) != 1) continue;
      upper = ends;
      lower = std::ranges::find_if(grid.branches(), is_child)->first;
    }
    grid.unload(upper.second);
  }

  [[nodiscard]] Recording seen(const Samples& samples) const {
    return samples.without({upper.second}).recording();
  }

  void expect_within_section(const std::vector<Change>& changes, ChangeAction action) const {
    ASSERT_EQ(changes.size(), 1);
    EXPECT_EQ(changes[0].action, action);
    EXPECT_TRUE(changes[0].to == upper.second || changes[0].from == upper.second);
    EXPECT_EQ(changes[0].between, (BusPair{upper.first, lower.second}));
  }

  RandomGrid grid{3, kLinesOnly};
  Ends upper;
  Ends lower;
};

TEST_F(HiddenBus, UpdatePlacesAChangeBetweenTheSensorsAroundIt) {
  const Model model = grid.model();
  EXPECT_THAT(update(seen(grid.record(200, 1e-5)), model).changes, IsEmpty());
  grid.scale_impedance(lower, 1.5);
  const Update found = update(seen(grid.record(200, 1e-5)), model);
  expect_within_section(found.changes, ChangeAction::changed);
  EXPECT_TRUE(found.summary.explained);
  EXPECT_EQ(found.model.nodes, model.nodes);
  EXPECT_THAT(found.summary.notices, Contains(HasSubstr("no load: " + upper.second)));
  EXPECT_THROW((void)update(seen(grid.record(50)), model, {.method = UpdateMethod::ridge}),
               InputError);
}

TEST_F(HiddenBus, MonitorLocatesATripAndItsEnd) {
  RandomGrid tripped = grid;
  tripped.open(lower);
  for (const double noise : {0.0, 1e-5}) {
    Samples samples = grid.record(40, noise);
    samples.append(tripped.record(40, noise));
    samples.append(grid.record(40, noise));
    std::vector<Event> events;
    monitor(seen(samples), grid.model(), [&](const Event& event) {
      if (event.state != EventState::notice && event.state != EventState::detected)
        events.push_back(event);
    });
    ASSERT_EQ(events.size(), 2);
    EXPECT_EQ(events[0].sample, 40);
    expect_within_section(events[0].changes, ChangeAction::opened);
    expect_within_section(events[1].changes, ChangeAction::closed);
  }
}

TEST(MonitorHidden, WatchesAModelWithInferredBuses) {
  RandomGrid grid(1, {.buses = 14, .devices = false, .unloaded = 0.8});
  const std::set<std::string> idle = grid.record(2).idle_buses();
  const Model learned = identify(grid.record(600, 1e-5).without(idle).recording()).model;
  ASSERT_FALSE(learned.inferred_buses.empty());
  Samples samples = grid.record(60, 1e-5);
  const Eigen::Index node = grid.nodes_of("b13").front();
  grid.connect(node, node, 5e-3);
  samples.append(grid.record(30, 1e-5));
  std::vector<Change> changes;
  const Monitoring run =
      monitor(samples.without(idle).recording(), learned, [&](const Event& event) {
        changes.insert(changes.end(), event.changes.begin(), event.changes.end());
      });
  EXPECT_EQ(changes, (std::vector{at({"b13", ""}, ChangeAction::changed, ChangeKind::fault)}));
  EXPECT_EQ(run.summary.unexplained + run.summary.sensor_problems, 0);
  EXPECT_THROW(Monitor(learned, {}, {.hidden_nodes = {{{"nowhere", 1}}}}), InputError);
}

}  // namespace
}  // namespace gridid::testing
