#include "io/opendss/engine_library.hpp"

#include <dlfcn.h>
#include <fmt/core.h>

#include <cstdlib>
#include <filesystem>
#include <optional>
#include <set>
#include <vector>

#include "gridid/error.hpp"
#include "io/text/python_prefixes.hpp"

namespace gridid::io {
namespace {

namespace fs = std::filesystem;

constexpr const char* kRemedy =
    "Run 'make', or 'pip install dss-python-backend' in an active virtual environment, or set "
    "GRIDID_OPENDSS to the path of its libdss_capi library";

std::optional<fs::path> path_in(const char* variable) {
  const char* const value = std::getenv(variable);
  if (value == nullptr || *value == '\0') return std::nullopt;
  return value;
}

std::set<fs::path> entries_of(const fs::path& folder) {
  std::error_code absent;
  return {fs::directory_iterator(folder, absent), fs::directory_iterator()};
}

fs::path find_library() {
  if (const auto chosen = path_in("GRIDID_OPENDSS")) return fs::absolute(*chosen);
  for (const fs::path& prefix : python_prefixes()) {
    for (const fs::path& python : entries_of(prefix / "lib")) {
      for (const fs::path& file : entries_of(python / "site-packages/dss_python_backend.libs")) {
        if (file.filename().string().starts_with("libdss_capi-")) return file;
      }
    }
  }
  throw InputError(fmt::format("the OpenDSS engine is not installed. {}", kRemedy));
}

void* load_library() {
  void* const library = dlopen(find_library().c_str(), RTLD_NOW | RTLD_LOCAL);
  if (library == nullptr) {
    throw InputError(
        fmt::format("the OpenDSS engine cannot be loaded: {}. {}", dlerror(), kRemedy));
  }
  return library;
}

}  // namespace

void* engine_symbol(const char* name) {
  static void* const library = load_library();
  void* const symbol = dlsym(library, name);
  if (symbol == nullptr) {
    throw InputError(fmt::format("the OpenDSS engine lacks {}: version 0.14 or later is needed. {}",
                                 name, kRemedy));
  }
  return symbol;
}

}  // namespace gridid::io
