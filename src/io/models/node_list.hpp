#pragma once

#include <string>
#include <vector>

#include "gridid/compare.hpp"  // read_node_list
#include "gridid/node.hpp"

// nodes.txt: one node a line.
namespace gridid::io {

[[nodiscard]] std::string format_node_list(const std::vector<Node>& nodes);

}  // namespace gridid::io
