#include "io/recordings/column_names.hpp"

#include <algorithm>
#include <map>
#include <numbers>
#include <vector>

#include "base/text.hpp"

namespace gridid::io {
namespace {

constexpr std::string_view kSeparators = "._- :/|";
constexpr double kDegree = std::numbers::pi / 180;

enum class Slot { phase, quantity, part };

/// What a word says: a phase, a Quantity or a Part, and perhaps a unit.
struct Meaning {
  int value = 0;
  std::optional<double> scale{};
};
using Vocabulary = std::map<std::string, Meaning, std::less<>>;

const Vocabulary& words_for(Slot slot) {
  static const Vocabulary kPhases = [] {
    Vocabulary words;
    for (int phase = 1; phase <= 3; ++phase) {
      const std::string digit = std::to_string(phase);
      const std::string letter(1, static_cast<char>('a' + phase - 1));
      for (const std::string& word :
           {digit, letter, 'l' + digit, letter + 'n', letter + 'g', 'l' + digit + 'n'}) {
        for (const char* lead : {"", "ph", "phase", "phase ", "phase_"})
          words[lead + word] = {phase};
      }
    }
    return words;
  }();
  static const Vocabulary kQuantities{
      {"v", {0}}, {"u", {0}}, {"volt", {0}}, {"volts", {0}}, {"voltage", {0}}, {"kv", {0, 1e3}},
      {"i", {1}}, {"c", {1}}, {"amp", {1}},  {"amps", {1}},  {"current", {1}}, {"ka", {1, 1e3}}};
  static const Vocabulary kParts{{"re", {kReal}},
                                 {"real", {kReal}},
                                 {"im", {kImaginary}},
                                 {"imag", {kImaginary}},
                                 {"imaginary", {kImaginary}},
                                 {"mag", {kMagnitude}},
                                 {"magnitude", {kMagnitude}},
                                 {"abs", {kMagnitude}},
                                 {"rms", {kMagnitude}},
                                 {"pm", {kMagnitude}},
                                 {"ang", {kAngle}},
                                 {"angle", {kAngle}},
                                 {"arg", {kAngle}},
                                 {"pa", {kAngle}},
                                 {"phi", {kAngle}},
                                 {"deg", {kAngle, kDegree}},
                                 {"rad", {kAngle, 1.0}}};
  return slot == Slot::phase ? kPhases : slot == Slot::quantity ? kQuantities : kParts;
}

std::string_view without_separators(std::string_view text) {
  return text.substr(0, text.find_last_not_of(kSeparators) + 1);
}

/// Fills the slots from the right, since a bus name may hold anything. Gives the bus's length.
std::optional<std::size_t> match(std::string_view text, std::vector<Slot> slots,
                                 ColumnName& found) {
  if (slots.empty()) {
    if (!text.empty() && kSeparators.find(text.back()) == std::string_view::npos)
      return std::nullopt;
    // After a dot, the bus may end in a separator of its own.
    return text.ends_with('.') ? text.size() - 1 : without_separators(text).size();
  }
  const Slot slot = slots.back();
  slots.pop_back();
  text = without_separators(text);
  constexpr std::size_t kLongestWord = 9;
  for (std::size_t length = std::min(text.size(), kLongestWord); length > 0; --length) {
    const auto word = words_for(slot).find(text.substr(text.size() - length));
    if (word == words_for(slot).end()) continue;
    const std::optional<std::size_t> bus =
        match(text.substr(0, text.size() - length), slots, found);
    if (!bus) continue;
    const auto& [value, scale] = word->second;
    if (slot == Slot::phase) found.node.phase = value;
    if (slot == Slot::phase) found.may_be_sequence = length == 1 && word->first[0] <= '3';
    if (slot == Slot::quantity)
      found.quantity = value == 0 ? Quantity::voltage : Quantity::injection;
    if (slot == Slot::part) found.part = static_cast<Part>(value);
    if (scale || (slot == Slot::part && value == kAngle)) found.scale = scale;
    return bus;
  }
  return std::nullopt;
}

std::optional<double> angle_unit(std::string_view unit) {
  const std::string lower = base::ascii_lowercase(unit);
  if (lower.starts_with("deg") || lower == "°" || lower == "º") return kDegree;
  return lower.starts_with("rad") ? std::optional(1.0) : std::nullopt;
}

std::optional<ColumnName> parse(std::string_view name, std::string_view unit) {
  using enum Slot;
  static const std::vector<std::vector<Slot>> kGrammars{
      {phase, quantity, part}, {quantity, phase, part}, {quantity, part, phase},
      {phase, part},           {quantity, phase},       {phase, quantity}};
  const std::string lower = base::ascii_lowercase(name);
  for (const std::vector<Slot>& grammar : kGrammars) {
    ColumnName found;
    const std::optional<std::size_t> bus = match(lower, grammar, found);
    if (!bus) continue;
    const std::string_view rest = std::string_view(lower).substr(*bus);
    // Only a micro-PMU's L1 stands for a voltage by itself.
    if (grammar == kGrammars[3] && rest.substr(rest.find_first_not_of(kSeparators), 1) != "l")
      continue;
    found.node.bus = name.substr(0, *bus);
    found.is_bare = std::ranges::count(grammar, part) == 0;
    found.may_be_sequence = found.may_be_sequence && grammar == kGrammars[1] &&
                            rest[rest.find_first_not_of(kSeparators)] != 'c';
    if (found.is_bare && angle_unit(unit)) found.part = kAngle;
    if (found.part == kAngle) {
      if (!unit.empty()) found.scale = angle_unit(unit);
      return unit.empty() || found.scale ? std::optional(found) : std::nullopt;
    }
    found.scale = found.scale.value_or(1);
    if (unit.empty()) return found;
    const auto stated = parse_unit(unit);
    if (!stated || stated->second != found.quantity) return std::nullopt;
    found.scale = stated->first;
    return found;
  }
  return std::nullopt;
}

}  // namespace

NameAndUnit split_unit(std::string_view name) {
  const std::size_t open = name.find_last_of("([");
  if (open == std::string_view::npos || !(name.ends_with(')') || name.ends_with(']')))
    return {name, ""};
  return {base::trim_blanks(name.substr(0, open)),
          base::trim_blanks(name.substr(open + 1, name.size() - open - 2))};
}

std::optional<std::pair<double, Quantity>> parse_unit(std::string_view unit) {
  std::string lower = base::ascii_lowercase(unit);
  if (lower.ends_with("rms"))
    lower = without_separators(std::string_view(lower).substr(0, lower.size() - 3));
  double scale = 1;
  if (lower.size() > 1 && (lower[0] == 'k' || lower[0] == 'm')) {
    // A capital M is mega, but also what capitals make of milli.
    if (unit[0] == 'M') return std::nullopt;
    scale = lower[0] == 'k' ? 1e3 : 1e-3;
    lower.erase(0, 1);
  }
  if (lower == "v" || lower.starts_with("volt")) return std::pair(scale, Quantity::voltage);
  if (lower == "a" || lower.starts_with("amp")) return std::pair(scale, Quantity::injection);
  return std::nullopt;
}

std::optional<ColumnName> parse_column_name(std::string_view name) {
  const auto [plain, unit] = split_unit(name);
  std::optional<ColumnName> found = parse(plain, unit);
  const std::size_t last = plain.find_last_of(kSeparators);
  if ((found && !found->is_bare) || !unit.empty() || last == std::string_view::npos) return found;
  const std::optional<ColumnName> with_unit = parse(plain.substr(0, last), plain.substr(last + 1));
  return with_unit && !with_unit->is_bare ? with_unit : found;
}

bool resembles_phasor_column(std::string_view name) {
  const std::string lower = base::ascii_lowercase(name);
  const std::vector<std::string_view> hints{"v_re", "v_im",  "v_mag", "v_deg", "i_re",
                                            "i_im", "i_mag", "i_deg", ".v_",   ".i_"};
  return std::ranges::any_of(hints, [&](std::string_view hint) {
    const std::size_t at = lower.rfind(hint);
    if (at == std::string::npos) return false;
    // Not the end of a longer word, as in `pmu_rev_remark`.
    return hint[0] == '.' || at == 0 || lower[at - 1] < 'a' || lower[at - 1] > 'z';
  });
}

}  // namespace gridid::io
