#include "io/text/units.hpp"

#include <array>
#include <string>
#include <utility>

#include "base/text.hpp"

namespace gridid::io {

std::optional<Unit> parse_unit(std::string_view unit) {
  using enum Measure;
  std::string lower = base::ascii_lowercase(unit);
  if (lower.ends_with("rms")) lower.erase(lower.size() - 3);
  lower.erase(lower.find_last_not_of(" _-.") + 1);
  if (lower.starts_with("deg") || lower == "grad" || lower == "град" || lower == "°" ||
      lower == "º" || lower == "\xB0")
    return Unit{angle, kDegree};
  if (lower.starts_with("rad")) return Unit{angle, 1};
  if (lower == "pu" || lower == "p.u" || lower == "per unit" || lower == "per-unit")
    return Unit{per_unit, 1};
  // A capital M is mega, but also what capitals make of milli.
  if (unit.starts_with('M')) return std::nullopt;
  constexpr std::array<std::pair<std::string_view, double>, 9> kPrefixes{{{"", 1},
                                                                          {"k", 1e3},
                                                                          {"kilo", 1e3},
                                                                          {"к", 1e3},
                                                                          {"К", 1e3},
                                                                          {"m", 1e-3},
                                                                          {"м", 1e-3},
                                                                          {"µ", 1e-6},
                                                                          {"μ", 1e-6}}};
  for (const auto& [prefix, scale] : kPrefixes) {
    if (!lower.starts_with(prefix)) continue;
    const std::string_view rest = std::string_view(lower).substr(prefix.size());
    for (const char* word : {"v", "volt", "volts", "vac", "В", "в"}) {
      if (rest == word) return Unit{volts, scale};
    }
    for (const char* word : {"a", "amp", "amps", "ampere", "amperes", "А", "а"}) {
      if (rest == word) return Unit{amperes, scale};
    }
  }
  return std::nullopt;
}

std::optional<double> conversion(std::string_view from, std::string_view to) {
  const std::optional<Unit> one = parse_unit(from);
  const std::optional<Unit> other = parse_unit(to);
  if (one && other && one->measure == other->measure) return one->scale / other->scale;
  if (!one && !other && base::ascii_lowercase(from) == base::ascii_lowercase(to)) return 1;
  return std::nullopt;
}

NameAndUnit split_unit(std::string_view name) {
  const std::size_t open = name.find_last_of("([");
  if (open == std::string_view::npos || !(name.ends_with(')') || name.ends_with(']')))
    return {name, ""};
  return {base::trim_blanks(name.substr(0, open)),
          base::trim_blanks(name.substr(open + 1, name.size() - open - 2))};
}

}  // namespace gridid::io
