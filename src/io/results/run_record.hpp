#pragma once

#include <cmath>
#include <nlohmann/json.hpp>
#include <string>
#include <vector>

namespace gridid::io {

using Json = nlohmann::ordered_json;

/// JSON has no infinity, so that is the string "inf".
[[nodiscard]] inline Json json_number(double number) {
  return std::isfinite(number) ? Json(number) : Json(std::to_string(number));
}

struct ResultFile {
  std::string name;
  std::string content;
};

/// What the run that made a model adds to its folder.
struct RunRecord {
  Json settings{};
  Json summary{};
  std::vector<ResultFile> files{};
  Json report{};  ///< what only the report shows; without it, there is none
};

}  // namespace gridid::io
