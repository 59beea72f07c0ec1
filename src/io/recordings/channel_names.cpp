#include "io/recordings/channel_names.hpp"

#include <algorithm>
#include <map>
#include <span>
#include <vector>

#include "base/text.hpp"
#include "io/text/units.hpp"

namespace gridid::io {
namespace {

constexpr std::string_view kSeparators = "._- :/|";

/// A word's place in a name decides which words it may be.
enum class Slot {
  leading_phase,   ///< before the quantity
  trailing_phase,  ///< after it
  line,            ///< a micro-PMU's L1, which stands for a voltage by itself
  marked_phase,    ///< the AP of openPDC's APV
  quantity,
  inner_part,
  last_part,
  mark,  ///< what a vendor adds, which says nothing
};

/// What a word says. Each slot uses its own members.
struct Word {
  PhaseName phase{};
  Quantity quantity = Quantity::voltage;
  Part part = kMagnitude;
  const char* unit = "";
};
using Vocabulary = std::map<std::string, Word, std::less<>>;
using Spellings = std::initializer_list<const char*>;

void add_words(Vocabulary& words, Spellings spellings, const Word& word) {
  for (const char* spelling : spellings) words[spelling] = word;
}

/// They count from 0.
Word between_phases(std::size_t one, std::size_t other) {
  const bool is_reversed = other != (one + 1) % 3;
  return {{Conductor::between_phases, static_cast<char>('1' + (is_reversed ? other : one)),
           is_reversed}};
}

Vocabulary line_words() {
  Vocabulary words;
  for (const char digit : {'1', '2', '3'}) {
    const std::string line{'l', digit};
    for (const char* end : {"", "n", "-n", "_n", "e", "-e"})
      words[line + end] = {{Conductor::phase, digit}};
    for (const char other : {'1', '2', '3'}) {
      for (const char* between : {"", "l", "-l", "_l", " l"}) {
        if (other != digit)
          words[line + between + other] = between_phases(digit - '1', other - '1');
      }
    }
  }
  return words;
}

Vocabulary phase_words(bool follows_quantity) {
  Vocabulary plain = line_words();
  for (const char letter : std::string_view("123abcrstyw")) {
    plain[{letter}] = {{Conductor::phase, letter}};
    for (const char* end : {"n", "g", "-n", "_n", "-g"})
      plain[letter + std::string(end)] = {{Conductor::phase, letter}};
  }
  // In Cyrillic letters.
  add_words(plain, {"а", "А"}, {{Conductor::phase, 'a'}});
  add_words(plain, {"в", "В", "б"}, {{Conductor::phase, 'b'}});
  add_words(plain, {"с", "С"}, {{Conductor::phase, 'c'}});
  add_words(plain, {"red"}, {{Conductor::phase, '1'}});
  add_words(plain, {"yellow", "white"}, {{Conductor::phase, '2'}});
  add_words(plain, {"blue"}, {{Conductor::phase, '3'}});
  for (const std::string_view three : {"abc", "rst", "ryb", "123"}) {
    for (const char one : three) {
      for (const char other : three) {
        // Before the quantity, the 1 of bus_1_2_v belongs to the bus.
        if (one == other || (one <= '3' && !follows_quantity)) continue;
        // VBY is phase B at a relay's terminal Y.
        if (one == 'b' && other == 'y') continue;
        const Word word = between_phases(three.find(one), three.find(other));
        plain[{one, other}] = plain[{one, '-', other}] = word;
        if (follows_quantity) plain[{one, '_', other}] = word;
      }
    }
  }
  Vocabulary words;
  for (const auto& [spelling, word] : plain) {
    for (const char* lead : {"", "ph", "ph ", "ph_", "phs", "phase", "phase ", "phase_", "phase-"})
      words[lead + spelling] = word;
    for (const char* end : {" phase", "-phase", "_phase"}) {
      if (!follows_quantity) words[spelling + end] = word;
    }
  }
  for (const std::string sequence : {"pos", "neg", "zero", "positive", "negative"}) {
    for (const char* end : {"", "seq", " seq", "_seq", " sequence", "_sequence", "-sequence"})
      words[sequence + end] = {{Conductor::sequence, sequence.starts_with('p') ? '1' : '0'}};
  }
  if (follows_quantity) {
    add_words(words, {"0", "_0"}, {{Conductor::sequence}});
    words["+"] = {{Conductor::sequence, '1'}};
  }
  add_words(words, {"n", "g", "neutral"}, {{Conductor::neutral}});
  return words;
}

Vocabulary part_words(bool is_last) {
  Vocabulary words;
  add_words(words, {"re", "real"}, {.part = kReal});
  add_words(words, {"im", "imag", "imaginary"}, {.part = kImaginary});
  add_words(words, {"mag", "magn", "magnitude", "abs", "rms", "pm"}, {.part = kMagnitude});
  add_words(
      words,
      {"ang", "angle", "arg", "pa", "phi", "theta", "phaseangle", "phase angle", "phase_angle"},
      {.part = kAngle});
  add_words(words, {"deg", "degrees"}, {.part = kAngle, .unit = "deg"});
  add_words(words, {"rad", "radians"}, {.part = kAngle, .unit = "rad"});
  // Further left, this word introduces the phase's letter.
  if (is_last) add_words(words, {"phase", "phs", "ph"}, {.part = kAngle});
  return words;
}

Vocabulary vocabulary_of(Slot slot) {
  Vocabulary words;
  switch (slot) {
    case Slot::leading_phase:
    case Slot::trailing_phase:
      return phase_words(slot == Slot::trailing_phase);
    case Slot::line:
      return line_words();
    case Slot::marked_phase:
      for (const char letter : {'a', 'b', 'c'}) words[{letter, 'p'}] = {{Conductor::phase, letter}};
      add_words(words, {"-s", "0s"}, {{Conductor::sequence}});
      words["+s"] = {{Conductor::sequence, '1'}};
      break;
    case Slot::quantity:
      add_words(words, {"v", "u", "volt", "volts", "voltage", "measured_voltage", "3v", "3u"}, {});
      add_words(words,
                {"i", "c", "amp", "amps", "cur", "curr", "current", "measured_current", "3i"},
                {.quantity = Quantity::injection});
      words["kv"] = {.unit = "kV"};
      words["ka"] = {.quantity = Quantity::injection, .unit = "kA"};
      break;
    case Slot::inner_part:
    case Slot::last_part:
      return part_words(slot == Slot::last_part);
    case Slot::mark:
      add_words(words, {"phasor", "magang", "pm", "w", "x", "y", "z"}, {});
      add_words(words, {"apv", "bpv", "cpv", "api", "bpi", "cpi", "+sv", "+si"}, {});
      for (const char terminal : std::string_view("lstuvwxyz")) words[{terminal, 'p', 'm'}] = {};
      break;
  }
  return words;
}

const Vocabulary& words_for(Slot slot) {
  static const std::vector<Vocabulary> kAll = [] {
    std::vector<Vocabulary> all;
    for (int k = 0; k <= static_cast<int>(Slot::mark); ++k)
      all.push_back(vocabulary_of(static_cast<Slot>(k)));
    return all;
  }();
  return kAll[static_cast<std::size_t>(slot)];
}

std::string_view without_separators(std::string_view text) {
  return text.substr(0, text.find_last_not_of(kSeparators) + 1);
}

/// Whether the word may stand there, between these neighbours.
bool suits(std::span<const Slot> slots, std::string_view word, std::string_view before) {
  const bool follows_phase = slots.size() > 1 && slots[slots.size() - 2] == Slot::leading_phase;
  if (follows_phase && word[0] == '3') return false;
  // The C of V_BC is no current.
  if (slots.back() == Slot::quantity && word == "c" && follows_phase)
    return without_separators(before).find_last_of("123") + 1 == without_separators(before).size();
  // A name that starts with re or pm starts with its bus.
  return !(slots.size() == 1 && slots.back() == Slot::inner_part && word.size() < 3);
}

/// Fills the slots from the right, since a bus name may hold anything. Gives the bus's length.
std::optional<std::size_t> match(std::string_view text, std::span<const Slot> slots,
                                 ChannelName& found) {
  if (slots.empty()) {
    if (!text.empty() && kSeparators.find(text.back()) == std::string_view::npos)
      return std::nullopt;
    // After a dot, the bus may end in a separator of its own.
    return text.ends_with('.') ? text.size() - 1 : without_separators(text).size();
  }
  const Slot slot = slots.back();
  const Vocabulary& words = words_for(slot);
  text = without_separators(text);
  constexpr std::size_t kLongestWord = 17;
  for (std::size_t length = std::min(text.size(), kLongestWord); length > 0; --length) {
    const auto entry = words.find(text.substr(text.size() - length));
    const std::string_view before = text.substr(0, text.size() - length);
    if (entry == words.end() || !suits(slots, entry->first, before)) continue;
    const std::optional<std::size_t> bus = match(before, slots.first(slots.size() - 1), found);
    if (!bus) continue;
    const Word& word = entry->second;
    if (word.phase.conductor != Conductor::unnamed) found.phase = word.phase;
    if (slot == Slot::trailing_phase && slots[slots.size() - 2] == Slot::quantity) {
      const std::string_view quantity = without_separators(before);
      found.may_be_sequence = length == 1 && entry->first[0] >= '1' && entry->first[0] <= '3' &&
                              !quantity.ends_with('c');
    }
    if (slot == Slot::quantity) found.quantity = word.quantity;
    if (slot == Slot::inner_part || slot == Slot::last_part) found.part = word.part;
    const bool is_of_size = slot == Slot::quantity && found.part != kAngle;
    if (is_of_size || (slot != Slot::quantity && word.part == kAngle)) found.unit = word.unit;
    return bus;
  }
  return std::nullopt;
}

std::optional<ChannelName> parse_without_unit(std::string_view name, std::string_view unit) {
  using enum Slot;
  static const std::vector<std::vector<Slot>> kGrammars{{leading_phase, quantity, last_part},
                                                        {quantity, trailing_phase, last_part},
                                                        {quantity, inner_part, trailing_phase},
                                                        {quantity, trailing_phase, mark, last_part},
                                                        {leading_phase, quantity, mark, last_part},
                                                        {line, last_part},
                                                        {line, mark, last_part},
                                                        {inner_part, quantity, trailing_phase},
                                                        {quantity, trailing_phase},
                                                        {leading_phase, quantity},
                                                        {quantity, trailing_phase, mark},
                                                        {leading_phase, quantity, mark},
                                                        {line, mark},
                                                        {marked_phase, quantity, last_part},
                                                        {marked_phase, quantity},
                                                        {quantity, last_part},
                                                        {quantity}};
  const std::string lower = base::ascii_lowercase(name);
  ChannelName unused;
  // V_A_imag is no I mag of a bus V.
  const bool is_imaginary =
      lower.ends_with("imag") && match(lower, kGrammars[1], unused) && unused.part == kImaginary;
  for (const std::vector<Slot>& grammar : std::span(kGrammars).subspan(is_imaginary ? 1 : 0)) {
    ChannelName found;
    const std::optional<std::size_t> bus = match(lower, grammar, found);
    if (!bus) continue;
    found.bus = name.substr(0, *bus);
    if (unit.empty()) return found;
    found.unit = unit;
    const std::optional<Unit> known = parse_unit(unit);
    if (known && known->measure == Measure::angle && !found.part) found.part = kAngle;
    // As in "voltage A phase (kV)".
    if (known && known->measure != Measure::angle && lower.ends_with("phase")) found.part.reset();
    return found;
  }
  return std::nullopt;
}

}  // namespace

std::optional<ChannelName> parse_channel_name(std::string_view name) {
  const auto [plain, unit] = split_unit(name);
  std::optional<ChannelName> found = parse_without_unit(plain, unit);
  const auto is_whole = [](const std::optional<ChannelName>& one) {
    return one && one->part && one->phase.conductor != Conductor::unnamed;
  };
  if (is_whole(found)) return found;
  // Brackets may hold the part, and an underscore may bring the unit.
  if (!unit.empty() && !parse_unit(unit)) {
    auto with_part = parse_without_unit(std::string(plain) + ' ' + std::string(unit), "");
    return is_whole(with_part) ? with_part : found;
  }
  const std::size_t last = plain.find_last_of(kSeparators);
  if (last == std::string_view::npos || !parse_unit(plain.substr(last + 1))) return found;
  auto with_unit =
      parse_without_unit(plain.substr(0, last), unit.empty() ? plain.substr(last + 1) : unit);
  const bool has_phase = found && found->phase.conductor != Conductor::unnamed;
  const bool is_better = with_unit && with_unit->phase.conductor != Conductor::unnamed;
  return is_whole(with_unit) || (is_better && !has_phase) ? with_unit : found;
}

PhaseName parse_phase_name(std::string_view name) {
  const std::string lower = base::ascii_lowercase(name);
  // Within a name these two would be voltages.
  if (lower == "u" || lower == "v") return {Conductor::phase, lower[0]};
  if (lower == "p" || lower == "-") return {Conductor::sequence, lower == "p" ? '1' : '0'};
  const auto entry = words_for(Slot::trailing_phase).find(lower);
  return entry == words_for(Slot::trailing_phase).end() ? PhaseName{} : entry->second.phase;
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
