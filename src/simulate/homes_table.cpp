#include "simulate/homes_table.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "base/text.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/csv_table.hpp"

namespace gridid::simulation {

std::vector<HomesRow> read_homes_table(const std::filesystem::path& path) {
  io::CsvTable table(path);
  const auto node = table.column("node");
  const auto homes = table.column("homes");
  const auto profile = table.column("profile");
  if (!node || !homes) table.fail("the header lacks 'node' or 'homes'. Put both in the first line");
  std::vector<HomesRow> rows;
  while (table.next()) {
    const double count = table.number(*homes);
    if (count < 0 || count > kMostHomes || count != std::floor(count)) {
      table.fail(fmt::format("{} homes. Give a whole number from 0 to {}", count, kMostHomes));
    }
    HomesRow row{.node = base::ascii_lowercase(table.cell(*node)),
                 .other = "",
                 .homes = static_cast<int>(count),
                 .profile = std::string(profile ? table.cell(*profile) : ""),
                 .place = table.place()};
    if (const auto last = row.node.rfind('.'); std::ranges::count(row.node, '.') == 2) {
      row.other = row.node.substr(0, row.node.find('.')) + row.node.substr(last);
      row.node.erase(last);
    }
    rows.push_back(std::move(row));
  }
  if (std::ranges::all_of(rows, [](const HomesRow& row) { return row.homes == 0; })) {
    table.fail("the table has no homes. Add a row for each node that has some");
  }
  return rows;
}

std::string format_homes_table(const std::vector<HomesRow>& rows) {
  std::string text = "node,homes,profile\n";
  for (const HomesRow& row : rows) {
    const std::string second = row.other.empty() ? "" : row.other.substr(row.other.rfind('.'));
    text += fmt::format("{},{},{}\n", io::csv_cell(row.node + second), row.homes,
                        io::csv_cell(row.profile));
  }
  return text;
}

}  // namespace gridid::simulation
