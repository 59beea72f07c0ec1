#pragma once

#include <atomic>
#include <cstddef>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>

#include "gridid/recording.hpp"

// IEEE C37.118 streams: reading, recording and serving them.
namespace gridid {

struct StreamCounts {
  std::size_t frames = 0;   ///< data frames decoded
  std::size_t skipped = 0;  ///< damaged, unexplained by a configuration, or too late
};

struct StreamOptions {
  bool once = false;  ///< end with the stream instead of connecting, or serving, again
  /// Ends the stream within a fraction of a second. A signal handler may set it.
  const std::atomic<bool>* stop = nullptr;
  /// Told of connections, silence and the end of the stream, with the counts so far.
  std::function<void(const std::string&, const StreamCounts&)> on_notice;
};

/// As `read_recording`, and also live addresses, `c37118://HOST:PORT[/ID]` or `c37118+udp://...`,
/// joined by commas. It waits for their configurations, and the samples can be read only once.
/// Standard input is read as it comes.
[[nodiscard]] Recording open_recording(const std::string& data, const StreamOptions& options,
                                       const ReadOptions& reading = {});

struct ConvertOptions {
  StreamOptions stream;
  ReadOptions reading;
  std::optional<std::size_t> samples;
  std::optional<double> duration;  ///< seconds, by the time stamps
  bool all_channels = false;       ///< every signal under its own name, not phasors by node
};

/// Writes what `open_recording` reads as CSV, whole or not at all. Returns the number of samples.
std::size_t convert(const std::string& data, const std::filesystem::path& out,
                    const ConvertOptions& options = {});

struct ReplayOptions {
  StreamOptions stream;
  std::string address = "127.0.0.1";
  int port = 0;  ///< 0 lets the system choose
  bool full_speed = false;
  int frequency = 60;                     ///< nominal: 50 or 60 Hz
  std::function<void(int)> on_listening;  ///< told the port
};

/// Serves the recording over TCP from its start, to one client after another.
void replay(const Recording& recording, const ReplayOptions& options);

}  // namespace gridid
