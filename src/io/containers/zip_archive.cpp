#include "io/containers/zip_archive.hpp"

#include <fmt/core.h>
#include <zip.h>

#include <utility>

#include "gridid/error.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/line_reader.hpp"
#include "recording/memory_source.hpp"

namespace gridid::io {

ZipArchive::ZipArchive(const std::filesystem::path& path, std::string remedy)
    : file_(path.string()), remedy_(std::move(remedy)) {
  int code = 0;
  zip* const opened = zip_open(path.c_str(), ZIP_RDONLY, &code);
  if (opened == nullptr) {
    zip_error_t error;
    zip_error_init_with_code(&error, code);
    const std::string cause = zip_error_strerror(&error);
    zip_error_fini(&error);
    throw InputError(fmt::format("{}: cannot be read: {}. {}", file_, cause, remedy_));
  }
  archive_.reset(opened, &zip_discard);
}

std::vector<std::string> ZipArchive::names() const {
  std::vector<std::string> names;
  for (zip_int64_t k = 0; k < zip_get_num_entries(handle(), 0); ++k) {
    const char* const name = zip_get_name(handle(), k, 0);
    if (name != nullptr && !std::string_view(name).ends_with('/')) names.emplace_back(name);
  }
  return names;
}

bool ZipArchive::has(const std::string& name) const {
  return zip_name_locate(handle(), name.c_str(), 0) >= 0;
}

void ZipArchive::unpack(const std::string& name,
                        const std::function<void(std::string_view)>& take) const {
  const std::unique_ptr<zip_file, int (*)(zip_file*)> member(zip_fopen(handle(), name.c_str(), 0),
                                                             &zip_fclose);
  if (!member) fail(name, zip_strerror(handle()));
  std::error_code unknown;
  const auto packed = static_cast<double>(std::filesystem::file_size(file_, unknown));
  std::string piece(std::size_t{1} << 16U, '\0');
  for (double unpacked = 0;;) {
    const zip_int64_t got = zip_fread(member.get(), piece.data(), piece.size());
    if (got < 0) fail(name, zip_file_strerror(member.get()));
    if (got == 0) return;
    unpacked += static_cast<double>(got);
    check_unpacking(file_, unpacked, packed);
    take({piece.data(), static_cast<std::size_t>(got)});
  }
}

std::string ZipArchive::read(const std::string& name) const {
  std::string bytes;
  unpack(name, [&](std::string_view piece) {
    // What is parsed from a byte takes about as much room as a number.
    recording::check_fits_memory(file_, static_cast<double>(bytes.size()));
    bytes += piece;
  });
  return bytes;
}

void ZipArchive::fail(const std::string& name, std::string_view cause) const {
  throw InputError(
      fmt::format("{}: its {} cannot be read: {}. {}", file_, quotable(name), cause, remedy_));
}

}  // namespace gridid::io
