#include "commands.hpp"

#include <csignal>
#include <iostream>

namespace gridid::app {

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
