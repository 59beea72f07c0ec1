#include "io/text/python_prefixes.hpp"

#include <cstdlib>
#include <system_error>
#include <utility>

namespace gridid::io {

std::vector<std::filesystem::path> python_prefixes() {
  std::vector<std::filesystem::path> found;
  const auto add_from = [&](const char* variable, const char* below) {
    const char* const value = std::getenv(variable);
    if (value != nullptr && *value != '\0') found.push_back(std::filesystem::path(value) / below);
  };
  std::error_code absent;
  const auto folder = std::filesystem::read_symlink("/proc/self/exe", absent).parent_path();
  if (!absent && exists(folder / "CMakeCache.txt", absent))
    found = {folder / "venv", folder.parent_path() / "venv"};
  add_from("VIRTUAL_ENV", "");
  add_from("CONDA_PREFIX", "");
  if (folder.filename() == "bin") found.push_back(folder.parent_path());
  // Where a wheel has the program: PREFIX/lib/python3.x/site-packages/gridid.scripts.
  if (folder.filename() == "gridid.scripts")
    found.push_back((folder / "../../../..").lexically_normal());
  add_from("HOME", ".local");
  return found;
}

}  // namespace gridid::io
