#pragma once

#include <optional>
#include <string_view>

namespace gridid {

/// Seconds since 1970, from that number or from `YYYY-MM-DDThh:mm:ss[.f][Z|+hh:mm]`, where a space
/// may stand for the T and no zone means UTC. Empty for any other form: 01/02/2026 is not guessed.
[[nodiscard]] std::optional<double> parse_timestamp(std::string_view text);

/// Seconds, from a number that is not negative and a unit: `ms`, `s` (or none), `min`, `h` or `d`.
[[nodiscard]] std::optional<double> parse_duration(std::string_view text);

}  // namespace gridid
