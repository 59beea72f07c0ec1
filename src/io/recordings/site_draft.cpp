// A first site file for a folder of recordings.

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>
#include <system_error>

#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/recordings/read_file.hpp"

namespace gridid::io {
namespace {

namespace fs = std::filesystem;

std::string toml_string(std::string_view text) {
  std::string quoted(1, '"');
  for (const char c : text) {
    if (c == '"' || c == '\\') quoted += '\\';
    quoted += static_cast<unsigned char>(c) < ' ' ? '?' : c;
  }
  return quoted + '"';
}

/// Files of one device differ in their folders, and in the dates and counts within their names.
std::string pattern_of(const fs::path& relative) {
  std::string pattern;
  for (auto depth = std::distance(relative.begin(), relative.end()); depth > 1; --depth)
    pattern += "*/";
  const std::string name = relative.filename().string();
  for (std::size_t k = 0; k < name.size(); ++k) {
    const std::size_t end = std::min(name.find_first_not_of("0123456789-_:T", k), name.size());
    const auto digits =
        std::count_if(&name[k], &name[end], [](char c) { return c >= '0' && c <= '9'; });
    if (digits >= 6 && std::string_view("-_.").find(name[k]) != std::string_view::npos) {
      pattern += name.substr(k, 1) + '*';
      k = end - 1;
    } else {
      pattern += std::string_view("*?[").find(name[k]) == std::string_view::npos ? name[k] : '?';
    }
  }
  return pattern;
}

std::string bus_for(const std::string& pattern) {
  std::string name = base::ascii_lowercase(fs::path(pattern).filename().string());
  name.erase(std::min(name.find_first_of("*."), name.size()));
  for (const std::string_view filler : {"_", "-", "_data", "_raw", "_phasors"}) {
    if (name.ends_with(filler) && name.size() > filler.size())
      name.erase(name.size() - filler.size());
  }
  return name.empty() ? "bus" : name;
}

}  // namespace

}  // namespace gridid::io

namespace gridid {

std::string draft_site(const std::filesystem::path& folder, const ReadOptions& options) {
  const std::set<std::string> extensions{".csv",  ".gz",  ".tsv",    ".cfg",    ".cff",
                                         ".npz",  ".mat", ".pcap",   ".pcapng", ".c37",
                                         ".xlsx", ".zip", ".parquet"};
  std::map<std::string, std::set<std::filesystem::path>> groups;
  std::error_code error;
  for (std::filesystem::recursive_directory_iterator entry(folder, error), end;
       !error && entry != end; entry.increment(error)) {
    if (entry->is_regular_file() &&
        extensions.contains(base::ascii_lowercase(entry->path().extension().string()))) {
      groups[io::pattern_of(entry->path().lexically_relative(folder))].insert(entry->path());
    }
  }
  if (error || groups.empty()) {
    throw InputError(fmt::format("{}: {}. Give a folder of recordings", folder.string(),
                                 error ? error.message() : "it holds no recording"));
  }
  std::string text =
      "# A draft. Check each bus, and say what each current is: \"load\" if it is drawn from the "
      "network,\n"
      "# \"injection\", or \"unknown\" if it is not the bus's whole current. For that of a branch, "
      "write\n"
      "# current_to or current_from with the bus at the other end.\n";
  for (const auto& [pattern, files] : groups) {
    const std::string bus = io::bus_for(pattern);
    try {
      const auto source = io::open_file(files.begin()->string(),
                                        {.reading = options, .bus = bus, .is_device = true});
      const recording::SampleLayout& layout = source->layout();
      const auto currents =
          std::ranges::count(layout.channels, Quantity::injection, &recording::Channel::quantity);
      const bool is_one_bus = std::ranges::count(layout.nodes, layout.nodes.front().bus,
                                                 &Node::bus) == std::ssize(layout.nodes);
      text += fmt::format("\n[[device]] # {} file{}, with {} voltages and {} currents\n",
                          files.size(), files.size() == 1 ? "" : "s",
                          std::ssize(layout.channels) - currents, currents);
      if (is_one_bus) text += fmt::format("bus = {}\n", io::toml_string(layout.nodes.front().bus));
      text += fmt::format(
          "files = [{}]\n",
          io::toml_string(
              (std::filesystem::absolute(folder).lexically_normal() / pattern).string()));
      // The sign cannot be seen in the data, so this draft does not run before it is chosen.
      if (is_one_bus && currents > 0) text += "# current = \"load\"\n";
    } catch (const InputError& refusal) {
      text += fmt::format("\n# Left out: {}\n", io::toml_string(refusal.what()));
    }
  }
  return text;
}

}  // namespace gridid
