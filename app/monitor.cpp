#include "commands.hpp"

namespace gridid::app {

void add_monitor(CommandLine& /*program*/) {}

}  // namespace gridid::app
