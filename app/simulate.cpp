#include "commands.hpp"

namespace gridid::app {

void add_simulate(CommandLine& /*program*/) {}

}  // namespace gridid::app
