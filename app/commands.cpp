#include "commands.hpp"

#include <csignal>
#include <iostream>

namespace gridid::app {

void add_data(Command& command, Data& data, bool may_be_live) {
  command
      .option("DATA", data.name, "SOURCE",
              std::string("A recording, smart meters, a .toml site file, or - for standard input") +
                  (may_be_live ? ", or c37118://HOST:PORT" : ""))
      .required();
  const auto add = [&](const char* name, std::string& target, const char* value, const char* help) {
    return command.option(name, target, value, help).group("If a file is ambiguous");
  };
  ReadOptions& options = data.options;
  add("--encoding", options.encoding, "NAME", "The code page of its names, such as cp1250");
  add("--decimal", options.decimal, "MARK", "Its decimal mark").one_of({"point", "comma"});
  add("--date-order", options.date_order, "ORDER", "Day or month first").one_of({"dmy", "mdy"});
  add("--time-zone", options.time_zone, "ZONE",
      "Of times without one, such as Europe/Berlin (default: UTC)");
  add("--time-unit", options.time_unit, "UNIT", "Of times that are numbers")
      .one_of({"s", "ms", "us", "ns", "excel", "ticks", "filetime"});
  add("--angles", options.angles, "UNIT", "The unit of its angles").one_of({"deg", "rad"});
  add("--power-unit", options.power_unit, "UNIT", "Of meters' columns that state none")
      .one_of({"W", "kW", "Wh", "kWh"});
}

StreamOptions interruptible_stream(bool once) {
  static std::atomic<bool> stop = false;
  for (const int signal : {SIGINT, SIGTERM}) {
    std::signal(signal, [](int) { stop = true; });
  }
  const auto print = [](const std::string& text, const StreamCounts& counts) {
    std::cerr << "gridid: " << text;
    if (counts.frames + counts.skipped > 0) {
      std::cerr << " (" << counts.frames << " frames, " << counts.skipped << " skipped)";
    }
    std::cerr << '\n';
  };
  return {.once = once, .stop = &stop, .on_notice = print};
}

}  // namespace gridid::app
