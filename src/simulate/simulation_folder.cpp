#include "simulate/simulation_folder.hpp"

#include <fmt/core.h>

#include "io/results/result_folder.hpp"
#include "io/text/text_file.hpp"

namespace gridid::simulation {
namespace {

namespace fs = std::filesystem;

constexpr const char* kListFile = "simulation.json";
constexpr const char* kFormat = "gridid-simulation";

std::set<std::string> files_of_earlier_run(const fs::path& folder) {
  io::check_folder_name(folder);
  if (!fs::is_regular_file(folder / kListFile)) return {};
  io::Json list = io::Json::parse(io::read_nested_text(folder / kListFile), nullptr, false);
  if (!list.is_object() || list["format"] != kFormat) return {};
  std::set<std::string> names;
  for (const io::Json& entry : list["files"]) {
    const std::string name = entry.is_string() ? entry.get<std::string>() : "";
    // An edited list must not reach outside the folder, by dots or by links.
    if (fs::path(name).is_relative() && fs::is_regular_file(folder / name) &&
        fs::canonical(folder / name) == fs::canonical(folder) / name) {
      names.insert(name);
    }
  }
  return names;
}

}  // namespace

SimulationFolder::SimulationFolder(const fs::path& target)
    : target_(target), earlier_(files_of_earlier_run(target)), staged_(target) {
  claim(kListFile);
}

void SimulationFolder::claim(const std::string& name) {
  const fs::path parent = (target_ / name).parent_path();
  const bool blocked = fs::exists(parent) && !fs::is_directory(parent);
  if (blocked || (fs::exists(fs::symlink_status(target_ / name)) && !earlier_.contains(name))) {
    io::refuse_output(target_, fmt::format("it would replace {}, which is not part of a simulation",
                                           blocked ? parent.filename().string() : name));
  }
  names_.insert(name);
}

void SimulationFolder::add(const std::string& name, std::string_view content) {
  claim(name);
  staged_.add(name, content);
}

fs::path SimulationFolder::reserve(const std::string& name) {
  claim(name);
  return staged_.reserve(name);
}

void SimulationFolder::commit(const io::Json& run) {
  io::Json list{{"format", kFormat}, {"format_version", 1}};
  list.update(run);
  list["files"] = names_;
  staged_.add(kListFile, list.dump(2, ' ', false, io::Json::error_handler_t::replace) + '\n');
  staged_.commit();
  for (const std::string& name : earlier_) {
    if (names_.contains(name)) continue;
    fs::remove(target_ / name);
    std::error_code not_empty;
    if (fs::path(name).has_parent_path()) fs::remove((target_ / name).parent_path(), not_empty);
  }
}

}  // namespace gridid::simulation
