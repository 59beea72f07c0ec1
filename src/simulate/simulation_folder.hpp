#pragma once

#include <filesystem>
#include <set>
#include <string>
#include <string_view>

#include "io/results/run_record.hpp"
#include "io/text/staged_folder.hpp"

namespace gridid::simulation {

/// A StagedFolder that lists its files in `simulation.json`, and replaces only files that an
/// earlier list names. Throws OutputError or std::system_error.
class SimulationFolder {
 public:
  explicit SimulationFolder(const std::filesystem::path& target);

  void add(const std::string& name, std::string_view content);
  [[nodiscard]] std::filesystem::path reserve(const std::string& name);
  /// Puts the fields of `run` into `simulation.json`, and removes what only the run before had.
  void commit(const io::Json& run);

 private:
  void claim(const std::string& name);

  std::filesystem::path target_;
  std::set<std::string> earlier_;
  std::set<std::string> names_;
  io::StagedFolder staged_;
};

}  // namespace gridid::simulation
