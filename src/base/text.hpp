#pragma once

#include <string>
#include <string_view>

namespace gridid::base {

/// Without spaces, tabs and line ends at either end.
[[nodiscard]] std::string_view trim_blanks(std::string_view text);

[[nodiscard]] std::string ascii_lowercase(std::string_view text);

}  // namespace gridid::base
