// The user's table of entries of Y: node_i,node_j,g_siemens,b_siemens.

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <utility>

#include "base/names.hpp"
#include "gridid/identify.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/csv_table.hpp"

namespace gridid::io {
namespace {

std::size_t required_column(const CsvTable& table, std::string_view name) {
  if (const auto column = table.column(name)) return *column;
  table.fail(fmt::format(
      "there is no column {}. Begin the file with node_i,node_j,g_siemens,b_siemens", name));
}

Node node_in(const CsvTable& table, std::size_t column) {
  if (const auto node = base::node_named(table.cell(column))) return *node;
  table.fail(fmt::format("'{}' is no node. Write bus.phase, with phase 1, 2 or 3",
                         quotable(table.cell(column))));
}

}  // namespace

}  // namespace gridid::io

namespace gridid {

std::vector<KnownEntry> read_known_entries(const std::filesystem::path& path) {
  io::CsvTable table(path);
  const std::size_t i = io::required_column(table, "node_i");
  const std::size_t j = io::required_column(table, "node_j");
  const std::size_t g = io::required_column(table, "g_siemens");
  const std::size_t b = io::required_column(table, "b_siemens");
  std::vector<KnownEntry> entries;
  std::map<std::pair<std::string, std::string>, std::complex<double>> seen;
  while (table.next()) {
    const KnownEntry entry{
        io::node_in(table, i), io::node_in(table, j), {table.number(g), table.number(b)}};
    const auto [earlier, is_new] =
        seen.emplace(std::minmax(entry.node_i.name(), entry.node_j.name()), entry.siemens);
    if (is_new) entries.push_back(entry);
    if (earlier->second != entry.siemens) {
      table.fail(fmt::format("{},{} had another value above. Y is symmetric: give each pair once",
                             entry.node_i.name(), entry.node_j.name()));
    }
  }
  if (entries.empty()) table.fail("there are no entries. Write one a line, under the header");
  return entries;
}

}  // namespace gridid
