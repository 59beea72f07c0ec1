#include <zip.h>

#include <array>
#include <cstdint>
#include <tuple>
#include <vector>

#include "gridid/model.hpp"
#include "input.hpp"
#include "io/models/matrix_market.hpp"
#include "io/recordings/site_file.hpp"
#include "recording/memory_source.hpp"
#include "simulate/scenario.hpp"

namespace {

using namespace gridid;

/// A fuzzer would seldom find the checksums of a zip file. The members follow each other, between
/// bytes of 0xFE.
void pack(const std::filesystem::path& path, std::string_view bytes,
          const std::vector<const char*>& names) {
  zip_t* const archive = zip_open(path.c_str(), ZIP_CREATE | ZIP_TRUNCATE, nullptr);
  for (const char* name : names) {
    const std::string_view member = bytes.substr(0, bytes.find('\xFE'));
    bytes.remove_prefix(std::min(member.size() + 1, bytes.size()));
    const auto index =
        zip_file_add(archive, name, zip_source_buffer(archive, member.data(), member.size(), 0), 0);
    zip_set_file_compression(archive, index, ZIP_CM_STORE, 0);
  }
  zip_close(archive);
}

void read_input(const std::string& name, const std::string& bytes,
                const std::filesystem::path& path) {
  if (name == "a.npz") pack(path, bytes, {"nodes.npy", "time.npy", "v.npy", "i.npy"});
  if (name == "a.zip") pack(path, bytes, {"a.cfg", "a.dat"});
  if (name == "a.xlsx")
    pack(path, bytes,
         {"xl/workbook.xml", "xl/_rels/workbook.xml.rels", "xl/styles.xml", "xl/sharedStrings.xml",
          "xl/a"});
  if (name == "site.toml") {
    // Its patterns stay within its own folder.
    if (bytes.find_first_of("/\\") == std::string::npos) std::ignore = io::read_site_file(path, {});
  } else if (name == "scenario.toml") {
    std::ignore = simulation::read_scenario(path);
  } else if (name == "a.json") {
    std::ignore = read_model(path);
  } else if (name == "a.mtx") {
    std::ignore = io::read_matrix_market(path, 2);
  } else if (!bytes.starts_with("PAR1") &&
             !bytes.starts_with("MATLAB")) {  // those are others' parsers
    std::ignore = recording::read_whole(read_recording(path).source());
  }
}

}  // namespace

// The first byte picks the parser, and the rest is its file.
// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  constexpr std::array kNames{"a.csv",         "a.cff",  "a.npz", "a.xlsx", "site.toml",
                              "scenario.toml", "a.json", "a.mtx", "a.zip"};
  if (size == 0) return 0;
  const std::string name = kNames.at(data[0] % kNames.size());
  const std::string bytes(data + 1, data + size);
  read_as_file(name, bytes,
               [&](const std::filesystem::path& path) { read_input(name, bytes, path); });
  return 0;
}
