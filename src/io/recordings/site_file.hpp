#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "io/recordings/phasor_columns.hpp"

// The TOML file that says which devices recorded what.
namespace gridid::io {

enum class CurrentRole {
  injection,
  load,
  unknown,  ///< it is not the bus's whole injection
  none,     ///< the bus injects nothing
  branch,   ///< it flows from the bus toward `Device::other_end`
};

struct Device {
  std::string place;    ///< in the site file, for messages
  std::string bus;      ///< empty if its files name their buses
  std::string station;  ///< what its files call that bus, if they hold several
  std::vector<std::filesystem::path> files;
  std::string stream;
  CurrentRole current = CurrentRole::injection;
  bool states_current = false;
  std::string other_end;
  double voltage_scale = 1;
  double current_scale = 1;
  double time_offset = 0;
  FileRules rules;
  std::map<std::string, std::string> names;  ///< of its smart meters, and what the model calls them
};

/// `options` hold where the file gives none. Throws InputError.
[[nodiscard]] std::vector<Device> read_site_file(const std::filesystem::path& path,
                                                 const ReadOptions& options);

}  // namespace gridid::io
