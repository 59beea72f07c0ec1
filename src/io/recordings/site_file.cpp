#include "io/recordings/site_file.hpp"

#include <glob.h>

#include <algorithm>
#include <array>
#include <utility>

#include "io/recordings/read_file.hpp"
#include "io/text/toml_fields.hpp"

namespace gridid::io {
namespace {

namespace fs = std::filesystem;

ReadOptions read_options(TomlFields& fields, ReadOptions options) {
  for (const auto& [key, value] : {std::pair{"encoding", &options.encoding},
                                   {"decimal", &options.decimal},
                                   {"date_order", &options.date_order},
                                   {"time_zone", &options.time_zone},
                                   {"time_unit", &options.time_unit},
                                   {"angles", &options.angles},
                                   {"power_unit", &options.power_unit}}) {
    if (std::string given = fields.text(key); !given.empty()) *value = std::move(given);
  }
  const std::string problem = problem_with(options);
  fields.require(problem.empty(), problem);
  return options;
}

std::vector<fs::path> matches_of(const std::string& pattern, const fs::path& folder) {
  std::string whole;
  if (!pattern.starts_with('/') && !folder.empty()) {
    for (const char c : folder.string() + '/') {
      if (std::string_view("*?[\\").find(c) != std::string_view::npos) whole += '\\';
      whole += c;
    }
  }
  glob_t found{};
  std::vector<fs::path> paths;
  if (glob((whole + pattern).c_str(), 0, nullptr, &found) == 0)
    paths.assign(found.gl_pathv, found.gl_pathv + found.gl_pathc);
  globfree(&found);
  return paths;
}

void read_files(TomlFields& fields, const fs::path& site, Device& device) {
  for (const toml::node& node : fields.list("files", R"(files = ["a/*.csv"])")) {
    const std::string pattern = node.value_or("");
    const std::vector<fs::path> paths = matches_of(pattern, site.parent_path());
    if (pattern.empty() || paths.empty()) {
      fields.fail(
          node,
          fmt::format("no file matches '{}'. Give a pattern in quotes, from the site file's folder",
                      pattern));
    }
    std::ranges::copy_if(paths, std::back_inserter(device.files), [&](const fs::path& path) {
      return std::ranges::count(device.files, path) == 0;
    });
  }
  device.stream = fields.text("stream");
  fields.require(device.files.empty() != device.stream.empty(),
                 "the device needs one source. Give either 'files' or 'stream'");
}

void read_current(TomlFields& fields, Device& device) {
  constexpr std::array<std::string_view, 4> kRoles{"injection", "load", "unknown", "none"};
  const std::string role = fields.name("current");
  const std::string to = fields.text("current_to");
  const std::string from = fields.text("current_from");
  const int stated = int(!role.empty()) + int(!to.empty()) + int(!from.empty());
  fields.require(stated <= 1, "give only one of 'current', 'current_to' and 'current_from'");
  device.states_current = stated == 1;
  device.other_end = to + from;
  if (!device.other_end.empty()) {
    fields.require(!device.bus.empty() && device.bus != device.other_end,
                   "a branch has two ends. Give 'bus', and another at its far end");
    device.current = CurrentRole::branch;
    if (to.empty()) device.current_scale *= -1;
  } else if (!role.empty()) {
    const auto known = std::ranges::find(kRoles, role) - kRoles.begin();
    fields.require(known < std::ssize(kRoles),
                   fmt::format("'{}' is no kind of current. Give one of: {}", quotable(role),
                               fmt::join(kRoles, ", ")));
    device.current = static_cast<CurrentRole>(known);
    if (device.current == CurrentRole::load) device.current_scale *= -1;
  }
}

/// TOML takes the dot in a key without quotes for a table within the table.
void read_columns(TomlFields& fields, const toml::node& node, const std::string& key,
                  FileRules& rules) {
  if (const toml::table* table = node.as_table()) {
    for (const auto& [name, inner] : *table)
      read_columns(fields, inner, (key.empty() ? "" : key + '.') + std::string(name.str()), rules);
  } else if (node.is_string() && !key.empty()) {
    rules.columns[key] = node.value_or("");
  } else {
    fields.fail(node, R"(that names no column. Write columns = { "1.v_mag" = "NAME", ... })");
  }
}

void read_names(const std::string& file, TomlFields& fields, Device& device) {
  const toml::node* const node = fields.take("names");
  if (node == nullptr) return;
  if (!node->is_table())
    fields.fail(*node, R"(that is no table. Write names = { METER = "BUS", ... })");
  TomlFields names(file, *node->as_table());
  for (const auto& [meter, bus] : *node->as_table())
    device.names[std::string(meter.str())] = names.text(meter.str());
}

Device read_device(const fs::path& site, const toml::table& table, const ReadOptions& options) {
  constexpr double kLargest = 1e9;
  const std::string file = site.string();
  TomlFields fields(file, table);
  Device device;
  device.place = fields.place(table);
  device.bus = fields.text("bus");
  device.station = fields.text("station");
  read_files(fields, site, device);
  device.voltage_scale = fields.number("voltage_scale", -kLargest, kLargest, false).value_or(1);
  device.current_scale = fields.number("current_scale", -kLargest, kLargest, false).value_or(1);
  fields.require(device.voltage_scale != 0 && device.current_scale != 0,
                 "a scale of 0 leaves nothing. Give another");
  device.time_offset = fields.number("time_offset", -1e10, 1e10, false).value_or(0);
  read_current(fields, device);
  device.rules = {.reading = read_options(fields, options),
                  .bus = device.bus,
                  .is_device = true,
                  .station = device.station,
                  .scales_voltage = table.contains("voltage_scale"),
                  .scales_current = table.contains("current_scale")};
  if (const toml::node* columns = fields.take("columns"))
    read_columns(fields, *columns, "", device.rules);
  read_names(file, fields, device);
  fields.refuse_others();
  return device;
}

}  // namespace

std::vector<Device> read_site_file(const fs::path& path, const ReadOptions& options) {
  const std::string file = path.string();
  const toml::table document = read_toml(path);
  TomlFields fields(file, document);
  const ReadOptions common = read_options(fields, options);
  std::vector<Device> devices;
  for (const toml::node& node : fields.list("device", "[[device]] above each")) {
    if (!node.is_table()) fields.fail(node, "that is no device. Write [[device]] above each");
    devices.push_back(read_device(path, *node.as_table(), common));
  }
  fields.refuse_others();
  fields.require(!devices.empty(), "there is no device. Write [[device]] above each");
  return devices;
}

}  // namespace gridid::io
