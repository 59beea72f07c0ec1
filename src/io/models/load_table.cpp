#include "io/models/load_table.hpp"

#include <fmt/format.h>

#include <map>

#include "io/text/csv_cells.hpp"
#include "io/text/csv_table.hpp"

namespace gridid::io {

std::vector<Load> read_load_table(const std::filesystem::path& path,
                                  const std::vector<Node>& nodes) {
  std::map<std::string, Node> named;
  for (const Node& node : nodes) named.emplace(node.name(), node);
  CsvTable table(path);
  const auto node = table.column("node");
  const auto active = table.column("p_kw");
  const auto reactive = table.column("q_kvar");
  if (!node || !active)
    table.fail("it lacks the column node or p_kw. Start it with node,p_kw,q_kvar");
  std::vector<Load> loads;
  while (table.next()) {
    const auto known = named.find(csv_text(table.cell(*node)));
    if (known == named.end())
      table.fail(fmt::format("'{}' is no node of the model. Write one of nodes.txt",
                             quotable(table.cell(*node))));
    const double kvar = reactive && !table.cell(*reactive).empty() ? table.number(*reactive) : 0;
    loads.push_back({known->second, {1e3 * table.number(*active), 1e3 * kvar}});
  }
  return loads;
}

}  // namespace gridid::io
