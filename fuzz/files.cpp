#include <unistd.h>

#include <array>
#include <cstdint>
#include <filesystem>
#include <string>
#include <tuple>

#include "gridid/error.hpp"
#include "gridid/model.hpp"
#include "io/models/matrix_market.hpp"
#include "io/recordings/site_file.hpp"
#include "io/text/staged_folder.hpp"
#include "recording/memory_source.hpp"
#include "simulate/scenario.hpp"

// The first byte picks the parser, and the rest is its file. Only an InputError may come of it.
// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace gridid;
  constexpr std::array kNames{"a.csv",     "a.cff",         "a.npz",  "a.pcap",
                              "site.toml", "scenario.toml", "a.json", "a.mtx"};
  if (size == 0) return 0;
  const std::string name = kNames.at(data[0] % kNames.size());
  const auto path = std::filesystem::temp_directory_path() / (std::to_string(getpid()) + name);
  const std::string bytes(data + 1, data + size);
  // A site file's patterns stay within its own folder.
  if (name == "site.toml" && bytes.find_first_of("/\\") != std::string::npos) return 0;
  io::write_bytes(path, bytes);
  try {
    if (name == "site.toml") {
      std::ignore = io::read_site_file(path, {});
    } else if (name == "scenario.toml") {
      std::ignore = simulation::read_scenario(path);
    } else if (name == "a.json") {
      std::ignore = read_model(path);
    } else if (name == "a.mtx") {
      std::ignore = io::read_matrix_market(path, 2);
    } else {
      std::ignore = recording::read_whole(read_recording(path).source());
    }
  } catch (const InputError&) {
    // A refusal is a right answer.
  }
  std::filesystem::remove(path);
  return 0;
}
