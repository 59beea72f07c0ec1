#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "gridid/node.hpp"

// nodes.txt: one node a line.
namespace gridid {

[[nodiscard]] std::vector<Node> read_node_list(const std::filesystem::path& path);
[[nodiscard]] std::string format_node_list(const std::vector<Node>& nodes);

}  // namespace gridid
