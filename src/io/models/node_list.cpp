#include "io/models/node_list.hpp"

#include <fmt/format.h>

#include <set>
#include <string_view>

#include "base/names.hpp"
#include "io/text/text_file.hpp"

namespace gridid::io {

std::string format_node_list(const std::vector<Node>& nodes) {
  std::string text;
  for (const Node& node : nodes) {
    text += node.name() + '\n';
  }
  return text;
}

}  // namespace gridid::io

namespace gridid {

std::vector<Node> read_node_list(const std::filesystem::path& path) {
  io::TextLines lines(path);
  std::vector<Node> nodes;
  std::set<std::string_view> seen;
  while (const auto line = lines.next()) {
    if (!seen.insert(*line).second) {
      lines.fail(fmt::format("the node {} is listed twice. List each node once", *line));
    }
    if (const auto node = base::node_named(*line)) {
      nodes.push_back(*node);
    } else {
      lines.fail(fmt::format(
          "'{:.60}' is no node. Write one bus.phase a line, with phase 1, 2 or 3", *line));
    }
  }
  if (nodes.empty()) {
    lines.fail("there are no nodes. Write one bus.phase a line");
  }
  return nodes;
}

}  // namespace gridid
