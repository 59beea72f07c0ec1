#include "io/meters/meter_names.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <span>
#include <vector>

#include "base/text.hpp"
#include "io/tables/column_words.hpp"

namespace gridid::io {
namespace {

struct Word {
  std::string text;  ///< in small letters
  std::size_t begin = 0;
  std::size_t end = 0;
};

/// Parted by anything but letters and digits, and before a capital that follows two small letters.
std::vector<Word> words_in(std::string_view name) {
  const auto at = [&](std::size_t k) { return static_cast<unsigned char>(name[k]); };
  const auto is_in_word = [&](std::size_t k) {
    return std::isalnum(at(k)) != 0 || at(k) >= 0x80 || name[k] == '+';
  };
  std::vector<Word> words;
  for (std::size_t k = 0; k < name.size(); ++k) {
    if (!is_in_word(k)) continue;
    const bool is_hump = k > 1 && std::isupper(at(k)) != 0 && std::islower(at(k - 1)) != 0 &&
                         std::islower(at(k - 2)) != 0;
    if (words.empty() || words.back().end < k || is_hump) words.push_back({"", k});
    words.back().text += static_cast<char>(std::tolower(at(k)));
    words.back().end = k + 1;
  }
  return words;
}

/// Groups C and D of a code like 1-0:32.7.0. Each phase adds 20 to C.
std::optional<MeterColumn> by_obis(std::string_view name) {
  name.remove_prefix(name.find(':') + 1);
  std::vector<int> groups;
  for (const char *at = name.data(), *end = at + name.size();
       at < end && (groups.empty() || *at++ == '.');) {
    const auto [next, fault] = std::from_chars(at, end, groups.emplace_back());
    if (fault != std::errc()) return std::nullopt;
    at = next;
  }
  constexpr std::size_t kAllGroups = 6;
  if (groups.size() == kAllGroups) groups.erase(groups.begin(), groups.begin() + 2);
  if (groups.size() < 3 || groups[0] < 1 || groups[0] > 80) return std::nullopt;
  const int phase = (groups[0] - 1) / 20;
  const int kind = groups[0] - 20 * phase;
  const int processing = groups[1];
  MeterColumn column{.terminal = phase > 0 ? std::to_string(phase) : ""};
  // An instant's value, and the means of the several kinds of period.
  const bool is_value = std::ranges::count(std::array{4, 5, 7, 14, 15, 24, 25, 27}, processing) > 0;
  if (kind >= 11 && kind <= 13 && is_value) {
    column.reading = kind == 11   ? Reading::current
                     : kind == 12 ? Reading::voltage
                                  : Reading::power_factor;
    return column;
  }
  column.is_register = processing == 8;
  column.is_energy = column.is_register || processing == 9 || processing == 29;
  // A third group above 0 is one tariff's part.
  if ((kind > 4 && kind != 16) || !(is_value || column.is_energy)) return std::nullopt;
  column.reading = kind == 3 || kind == 4 ? Reading::reactive : Reading::active;
  column.is_reverse = kind == 2 || kind == 4;
  column.scale = 1e3;
  return column;
}

constexpr std::string_view kVoltageWords = "v|u|volt|volts|voltage|vrms|urms|vavg|spannung|kv";
constexpr std::string_view kCurrentWords = "i|amp|amps|current|irms|strom";
constexpr std::string_view kActiveWords =
    "p|power|active|energy|consumption|usage|demand|wirkleistung|leistung|a+|p+";
constexpr std::string_view kReactiveWords =
    "q|reactive|blindleistung|r+|q+|lagging|leading|lag|lead|inductive|capacitive";
constexpr std::string_view kFactorWords = "pf|factor|powerfactor|cosphi|cos";
constexpr std::string_view kReverseWords =
    "export|exported|exp|received|rec|generation|generated|leading|lead|capacitive|out";
constexpr std::string_view kRegisterWords = "register|cumulative|counter|index|zählerstand";
constexpr std::string_view kOtherWords =
    "avg|average|mean|reading|readings|read|value|rms|import|imported|imp|delivered|del|in|net|"
    "total|sum|real|phase|ph|"
    "phi|interval|inst|instantaneous|mag|magnitude|ln|n";

/// Such as kvarh. Returns whether the word is one.
bool take_power_unit(std::string_view word, MeterColumn& column, bool& is_reactive) {
  const double scale = word.starts_with('k') ? 1e3 : word.starts_with('m') ? 1e6 : 1;
  if (scale > 1) word.remove_prefix(1);
  if (!is_among(word, "w|wh|watt|watts|var|varh|vars")) return false;
  column.scale = scale;
  column.is_energy = word.ends_with('h');
  is_reactive = is_reactive || word.starts_with('v');
  return true;
}

/// 1 to 3, or 0.
int phase_in(std::string_view word) {
  if (word.size() == 2 && (word.front() == 'l' || word.back() == 'n'))
    word = word.substr(word.front() == 'l' ? 1 : 0, 1);
  const std::size_t place = std::string_view("123abc").find(word);
  return word.size() == 1 && place != std::string_view::npos ? 1 + static_cast<int>(place % 3) : 0;
}

/// Empty unless every word has a meaning.
std::optional<MeterColumn> by_words(std::span<const Word> words, bool takes_digits) {
  MeterColumn column{.scale = 0};
  bool is_reactive = false;
  std::vector<Reading> named;
  for (const Word& one : words) {
    std::string_view word = one.text;
    if (take_power_unit(word, column, is_reactive)) {
      named.push_back(Reading::active);
      continue;
    }
    // As in va, u1 or pl2.
    if (word.size() > 1 && phase_in(word.substr(1)) > 0 &&
        is_among(word.substr(0, 1), "v|u|i|p|q")) {
      column.terminal = std::to_string(phase_in(word.substr(1)));
      word = word.substr(0, 1);
    }
    if (phase_in(word) > 0 && (takes_digits || word.size() > 1 ||
                               std::isdigit(static_cast<unsigned char>(word.front())) == 0)) {
      // The last A of a current is its unit.
      if (!(word == "a" && std::ranges::count(named, Reading::current) > 0 &&
            !column.terminal.empty()))
        column.terminal = std::to_string(phase_in(word));
      continue;
    }
    column.is_reverse |= is_among(word, kReverseWords);
    column.is_register |= is_among(word, kRegisterWords);
    is_reactive = is_reactive || is_among(word, kReactiveWords);
    const std::size_t before = named.size();
    for (const auto& [list, reading] : {std::pair(kVoltageWords, Reading::voltage),
                                        {kCurrentWords, Reading::current},
                                        {kActiveWords, Reading::active},
                                        {kReactiveWords, Reading::active},
                                        {kFactorWords, Reading::power_factor}}) {
      if (is_among(word, list)) named.push_back(reading);
    }
    if (word == "kv") column.scale = 1e3;
    if (named.size() == before && !is_among(word, kOtherWords) && !is_among(word, kReverseWords) &&
        !is_among(word, kRegisterWords))
      return std::nullopt;
  }
  if (named.empty()) return std::nullopt;
  column.reading = std::ranges::max(named);
  if (column.reading == Reading::active && is_reactive) column.reading = Reading::reactive;
  if (column.reading != Reading::active && column.reading != Reading::reactive && column.scale == 0)
    column.scale = 1;
  return column;
}

}  // namespace

std::optional<MeterColumn> meter_column_named(std::string_view name) {
  const std::vector<Word> words = words_in(name);
  if (std::optional<MeterColumn> column = by_obis(name)) {
    bool is_reactive = false;
    MeterColumn stated;
    if (take_power_unit(words.back().text, stated, is_reactive)) column->scale = stated.scale;
    return column;
  }
  if (std::ranges::any_of(words, [](const Word& word) {
        return is_among(word.text, "min|max|minimum|maximum|peak|thd|nominal|kva|kvah|apparent");
      }))
    return std::nullopt;
  if (std::optional<MeterColumn> column = by_words(words, true)) return column;
  // The meter's name is all before the words that have a meaning, or else all after them.
  const std::span all(words);
  for (std::size_t k = 1; k < words.size(); ++k) {
    std::optional<MeterColumn> column = by_words(all.subspan(k), name[words[k].begin - 1] == '.');
    if (!column) continue;
    column->meter = name.substr(0, words[k - 1].end);
    return column;
  }
  for (std::size_t k = words.size(); k-- > 1;) {
    std::optional<MeterColumn> column = by_words(all.first(k), false);
    if (!column) continue;
    column->meter = name.substr(words[k].begin);
    return column;
  }
  return std::nullopt;
}

bool names_phasor_part(std::string_view name) {
  return std::ranges::any_of(words_in(name), [](const Word& word) {
    return is_among(word.text, "deg|degrees|rad|re|im|imag|arg|°") ||
           word.text.find("ang") != std::string::npos || word.text == "winkel";
  });
}

}  // namespace gridid::io
