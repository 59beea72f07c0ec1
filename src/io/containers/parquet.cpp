#include "io/containers/parquet.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdlib>
#include <optional>
#include <vector>

#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/containers/scratch_file.hpp"
#include "io/text/python_prefixes.hpp"
#include "io/text/text_file.hpp"

namespace gridid::io {
namespace {

constexpr int kLacksDuckDb = 3;

// The file comes as standard input, since DuckDB would take a name for a pattern or an address.
constexpr const char* kScript = R"python(
import sys
sys.path[:] = filter(None, sys.path)
try:
    import duckdb
except ImportError:
    sys.exit(3)
try:
    base = duckdb.connect(config={"autoinstall_known_extensions": False})
    base.execute("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
    base.execute("COPY (FROM read_parquet('/proc/self/fd/0')) TO '/dev/stdout' (FORMAT csv, HEADER)")
except duckdb.Error as error:
    sys.exit(str(error).splitlines()[0].replace("/proc/self/fd/0", "it"))
)python";

std::vector<std::string> interpreters() {
  if (const char* chosen = std::getenv("GRIDID_PYTHON"); chosen != nullptr && *chosen != '\0')
    return {chosen};
  std::vector<std::string> found;
  for (const std::filesystem::path& prefix : python_prefixes())
    found.push_back(prefix / "bin/python3");
  found.emplace_back("python3");
  return found;
}

/// Its exit status, or empty if it cannot be started.
std::optional<int> run_script(std::string python, const std::filesystem::path& input, int output,
                              int errors) {
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&actions, errors, STDERR_FILENO);
  if (input != "/dev/stdin")
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, input.c_str(), O_RDONLY, 0);
  std::string flag = "-c";
  std::string script = kScript;
  const std::array<char*, 4> arguments{python.data(), flag.data(), script.data(), nullptr};
  pid_t child = 0;
  const int refusal =
      posix_spawnp(&child, python.c_str(), &actions, nullptr, arguments.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  if (refusal != 0) return std::nullopt;
  int status = 0;
  while (waitpid(child, &status, 0) < 0 && errno == EINTR) {
  }
  return WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE;
}

}  // namespace

InputFile unpack_parquet(const std::filesystem::path& path) {
  for (const std::string& python : interpreters()) {
    ScratchFile table(path.string());
    ScratchFile errors(path.string());
    const std::optional<int> status =
        run_script(python, path, table.descriptor(), errors.descriptor());
    if (!status || status == kLacksDuckDb) continue;
    if (status == 0) return std::move(table).finish();
    const std::string cause = read_bytes(std::move(errors).finish().path);
    throw InputError(
        fmt::format("{}: cannot be read as Parquet ({:.200}). Export it again, or as CSV",
                    path.string(), base::trim_blanks(cause.substr(0, cause.find('\n')))));
  }
  throw InputError(
      path.string() +
      ": Parquet is read with DuckDB, which is not installed. Run 'make', or 'pip install "
      "duckdb' in an active virtual environment, or set GRIDID_PYTHON to a Python that has it");
}

}  // namespace gridid::io
