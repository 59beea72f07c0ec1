#pragma once

#include <optional>

#include "io/results/run_record.hpp"

namespace gridid::io {

template <class Value>
[[nodiscard]] Json or_null(const std::optional<Value>& value) {
  return value ? Json(*value) : Json();
}

}  // namespace gridid::io
