#pragma once

#include <string>
#include <vector>

#include "gridid/model.hpp"

// branches.csv and impedances.csv. They have no reader: model.json holds the same and more.
namespace gridid::io {

[[nodiscard]] std::string format_branch_table(const std::vector<Branch>& branches);
[[nodiscard]] std::string format_impedance_table(const std::vector<Branch>& branches);

}  // namespace gridid::io
