#include "io/containers/scratch_file.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <system_error>
#include <utility>

#include "gridid/error.hpp"

namespace gridid::io {

ScratchFile::ScratchFile(std::string name) : name_(std::move(name)) {
  std::error_code absent;
  const std::filesystem::path folder = std::filesystem::temp_directory_path(absent);
  std::string pattern = (absent ? "/tmp" : folder.string()) + "/gridid-XXXXXX";
  const int descriptor = mkstemp(pattern.data());
  if (descriptor < 0) fail();
  unlink(pattern.c_str());
  std::FILE* const file = fdopen(descriptor, "w+b");
  if (file == nullptr) fail();
  file_.reset(file, [](std::FILE* own) { std::fclose(own); });
}

void ScratchFile::write(std::string_view bytes) {
  if (std::fwrite(bytes.data(), 1, bytes.size(), file_.get()) != bytes.size()) fail();
}

InputFile ScratchFile::finish() && {
  if (std::fflush(file_.get()) != 0) fail();
  return {name_, fmt::format("/proc/self/fd/{}", descriptor()), file_};
}

void ScratchFile::fail() const {
  throw InputError(fmt::format("{}: cannot be unpacked: {}. Make room in TMPDIR, or save it as CSV",
                               name_, std::generic_category().message(errno)));
}

}  // namespace gridid::io
