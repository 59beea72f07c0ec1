#include "commands.hpp"

namespace gridid::app {

void add_update(CommandLine& /*program*/) {}

}  // namespace gridid::app
