#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "gridid/time.hpp"

namespace gridid {

/// Empty unless the whole text is one finite number.
[[nodiscard]] std::optional<double> finite_number(std::string_view text);

/// `YYYY-MM-DDThh:mm:ss[.f]Z`, to the microsecond. `seconds` must be finite.
[[nodiscard]] std::string format_timestamp(double seconds);

}  // namespace gridid
