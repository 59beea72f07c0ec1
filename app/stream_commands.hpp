#pragma once

#include "command_line.hpp"
#include "gridid/stream.hpp"

namespace gridid::app {

void add_replay(CommandLine& program);
void add_convert(CommandLine& program);

/// From now on SIGINT and SIGTERM end the stream cleanly. Notices go to standard error.
[[nodiscard]] StreamOptions interruptible_stream(bool once);

}  // namespace gridid::app
