#pragma once

#include <string>
#include <vector>

#include "io/models/equipment.hpp"

namespace gridid::io {

struct CircuitFile {
  std::string text;
  std::vector<std::string> notices;  ///< what it cannot hold
};

[[nodiscard]] CircuitFile format_opendss(const Model& model, const Equipment& equipment);
[[nodiscard]] CircuitFile format_pandapower(const Equipment& equipment);

}  // namespace gridid::io
