#pragma once

#include <filesystem>
#include <vector>

#include "gridid/model.hpp"

namespace gridid::io {

/// A loads.csv, with the columns `node,p_kw,q_kvar`. Throws InputError.
[[nodiscard]] std::vector<Load> read_load_table(const std::filesystem::path& path,
                                                const std::vector<Node>& nodes);

}  // namespace gridid::io
