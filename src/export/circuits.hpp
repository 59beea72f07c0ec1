#pragma once

#include <string>
#include <vector>

#include "export/equipment.hpp"

namespace gridid {

struct CircuitFile {
  std::string text;
  std::vector<std::string> notices;  ///< what it cannot hold
};

[[nodiscard]] CircuitFile format_opendss(const Model& model, const Equipment& equipment);
[[nodiscard]] CircuitFile format_pandapower(const Equipment& equipment);

}  // namespace gridid
