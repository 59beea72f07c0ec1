#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "gridid/identify.hpp"
#include "gridid/model.hpp"
#include "gridid/recording.hpp"

namespace gridid {

struct CheckOptions {
  std::optional<std::string> source_bus{};  ///< found from the data if unset
  std::optional<int> threads{};             ///< all cores if unset
  Progress progress{};
};

/// How well a recording determines one branch.
struct BranchOutlook {
  BusPair buses;
  Status status = Status::estimated;
  std::optional<double> confidence{};
  /// The largest standard error of a phase's own impedance, over that impedance. At most 1, and
  /// unset if the impedance is unobservable.
  std::optional<double> relative_error{};
  /// The least number of samples like these that would bring that to 10%, if it is above.
  std::optional<std::size_t> samples_needed{};
};

/// A place for one more sensor.
struct SensorSite {
  std::string bus;                   ///< as `identify` names it
  std::vector<std::string> between;  ///< the nearest measured bus along each of its branches
  bool needs_current = false;        ///< an unmeasured one flows there; otherwise voltages will do
  std::size_t entries = 0;           ///< of impedance matrices, which it would make observable
};

/// What a recording holds, and what it can reveal.
struct Check {
  std::size_t buses = 0;
  std::size_t nodes = 0;
  std::size_t currents = 0;  ///< channels
  std::size_t samples = 0;
  std::size_t usable_samples = 0;
  std::optional<double> first_time{};  ///< in seconds since 1970
  std::optional<double> last_time{};
  std::optional<double> step{};       ///< the usual one, in seconds
  std::size_t irregular_steps = 0;    ///< more than half of it longer or shorter
  double missing = 0;                 ///< share of all values
  std::optional<double> noise{};      ///< RMS of a voltage channel, in per unit
  std::optional<std::size_t> rank{};  ///< of the voltages above that noise; up to 1,000 nodes

  std::vector<Sensor> suspect_sensors{};  ///< those with gaps, spikes or a problem
  std::vector<BranchOutlook> branches{};
  std::vector<SensorSite> next_sensors{};  ///< the one that would reveal most first
  std::vector<std::string> notices{};
  std::vector<std::string> obstacles{};  ///< why `identify` would refuse it; empty if it would not

  /// For a person to read.
  [[nodiscard]] std::string text() const;
  /// One JSON object, for scripts.
  [[nodiscard]] std::string json() const;
};

/// Throws InputError if the recording cannot be read. All else is part of the answer.
[[nodiscard]] Check check(const Recording& recording, const CheckOptions& options = {});

}  // namespace gridid
