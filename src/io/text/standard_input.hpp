#pragma once

#include <atomic>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

namespace gridid::io::standard_input {

/// What stands for it as DATA, and what messages call it.
inline constexpr std::string_view kArgument = "-";
inline constexpr const char* kName = "standard input";

/// Its first few bytes, which stay to be read. Fewer only if it ends, or `stop` is set.
[[nodiscard]] std::string_view peek(const std::atomic<bool>* stop);
/// What has come, which is nothing after a wait of so many milliseconds. Empty at the end.
[[nodiscard]] std::optional<std::string> read(int wait);
/// Reads it to its end, and gives a path under which it can be opened again and again.
[[nodiscard]] std::filesystem::path keep();

}  // namespace gridid::io::standard_input
