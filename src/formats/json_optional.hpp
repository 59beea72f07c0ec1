#pragma once

#include <optional>

#include "formats/run_record.hpp"

namespace gridid {

template <class Value>
[[nodiscard]] Json or_null(const std::optional<Value>& value) {
  return value ? Json(*value) : Json();
}

}  // namespace gridid
