#pragma once

#include <cmath>
#include <optional>
#include <string>

#include "command_line.hpp"
#include "gridid/meters.hpp"
#include "gridid/stream.hpp"
#include "gridid/time.hpp"

namespace gridid::app {

void add_identify(CommandLine& program);
void add_check(CommandLine& program);
void add_update(CommandLine& program);
void add_monitor(CommandLine& program);
void add_replay(CommandLine& program);
void add_convert(CommandLine& program);
void add_export(CommandLine& program);
void add_simulate(CommandLine& program);
void add_compare(CommandLine& program);

// What several commands take alike.

inline constexpr const char* kModelForms =
    "a result folder, its model.json, an OpenDSS .dss file, or a folder with nodes.txt and "
    "ybus.mtx";

/// DATA, and the options that settle what it leaves ambiguous.
struct Data {
  std::string name;
  ReadOptions options;

  [[nodiscard]] Recording read() const { return read_recording(name, options); }
  [[nodiscard]] bool is_meters() const { return holds_meters(name, options); }

  /// Calls `use` with the meters or with the recording, whichever it is.
  template <class Use>
  [[nodiscard]] auto with_either(const Use& use) const {
    return is_meters() ? use(read_meters(name, options)) : use(read());
  }
};

void add_data(Command& command, Data& data, bool may_be_live = false);

/// `--from` and `--to`, as typed.
struct TimeRange {
  std::optional<std::string> from;
  std::optional<std::string> to;
};

inline void add_time_range(Command& command, TimeRange& range) {
  command.option("--from", range.from, "TIME", "Use the samples from this time on");
  command.option("--to", range.to, "TIME", "Use the samples before this time");
}

/// Throws UsageError.
inline std::optional<double> seconds_of(const std::optional<std::string>& time) {
  if (!time) return std::nullopt;
  if (const auto seconds = parse_timestamp(*time); seconds && std::abs(*seconds) < 1e11)
    return seconds;
  throw UsageError("'" + *time +
                   "' is not a time; write it like 2026-01-31T18:00:00Z, or in seconds since 1970");
}

/// From now on SIGINT and SIGTERM end the stream cleanly. Notices go to standard error.
[[nodiscard]] StreamOptions interruptible_stream(bool once);

inline void add_threads(Command& command, std::optional<int>& threads) {
  constexpr int kMost = 1024;
  command.option("--threads", threads, "N", "Threads to use (default: all cores)").within(1, kMost);
}

}  // namespace gridid::app
