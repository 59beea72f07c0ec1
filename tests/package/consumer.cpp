#include <gridid/error.hpp>
#include <gridid/identify.hpp>
#include <iostream>

int main(int argc, char** argv) {
  if (argc != 2) {
    std::cerr << "usage: consumer RECORDING\n";
    return 2;
  }
  try {
    const gridid::Identification found = gridid::identify(gridid::read_recording(argv[1]));
    std::cout << found.summary.brief() << '\n';
    return found.model.branches.empty() ? 1 : 0;
  } catch (const gridid::Error& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
