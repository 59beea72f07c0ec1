#include <malloc.h>

#include <exception>
#include <iostream>
#include <new>

#include "commands.hpp"
#include "gridid/error.hpp"

namespace gridid::app {
namespace {

constexpr int unusable_input = 1;
constexpr int wrong_command_line = 2;

void run(int argc, char** argv) {
  CommandLine program;
  add_identify(program);
  add_check(program);
  add_update(program);
  add_monitor(program);
  add_replay(program);
  add_convert(program);
  add_export(program);
  add_simulate(program);
  add_compare(program);
  program.run(argc, argv);
  if (!std::cout.flush()) {
    throw OutputError("standard output cannot be written. Check where it is redirected");
  }
}

}  // namespace
}  // namespace gridid::app

int main(int argc, char** argv) {
#ifdef __GLIBC__
  // Matrices of some megabytes come and go all the time, and fresh pages cost more than filling
  // them.
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_TRIM_THRESHOLD, 256 << 20);
#endif
  try {
    gridid::app::run(argc, argv);
    return 0;
  } catch (const gridid::app::UsageError& error) {
    std::cerr << "gridid: " << error.what() << '\n';
    return gridid::app::wrong_command_line;
  } catch (const std::bad_alloc&) {
    std::cerr << "gridid: out of memory. Free some, or use fewer threads\n";
  } catch (const std::exception& error) {
    std::cerr << "gridid: " << error.what() << '\n';
  }
  return gridid::app::unusable_input;
}
