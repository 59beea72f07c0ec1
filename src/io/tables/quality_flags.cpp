#include "io/tables/quality_flags.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <optional>

#include "base/text.hpp"
#include "io/tables/column_words.hpp"
#include "io/text/csv_cells.hpp"

namespace gridid::io {
namespace {

using FlagKind = QualityFlag::Kind;
using Verdict = QualityFlag::Verdict;

/// The codes of OPC Classic from here to 255 are good.
constexpr std::uint32_t kOpcGood = 192;

std::optional<std::uint32_t> code_in(std::string_view cell, bool is_hex) {
  if (cell.starts_with("0x")) return code_in(cell.substr(2), true);
  if (cell.ends_with(".0")) cell.remove_suffix(2);
  std::uint32_t code = 0;
  const char* const end = cell.data() + cell.size();
  const auto [stop, error] = std::from_chars(cell.data(), end, code, is_hex ? 16 : 10);
  return error == std::errc() && stop == end ? std::optional(code) : std::nullopt;
}

Verdict verdict_on_words(const std::string& lower) {
  const auto starts = [&](const char* start) { return lower.starts_with(start); };
  if (std::ranges::any_of(
          std::initializer_list<const char*>{"good", "ok", "valid", "normal", "true"}, starts))
    return Verdict::good;
  const auto has = [&](const char* word) { return lower.find(word) != std::string::npos; };
  const bool is_bad = std::ranges::any_of(
      std::initializer_list<const char*>{
          "bad", "invalid", "uncertain", "questionable", "suspect", "substituted", "estimated",
          "error", "fail", "timeout", "missing", "no data", "stale", "unsync", "unlocked", "false"},
      has);
  return is_bad ? Verdict::bad : Verdict::unknown;
}

std::optional<FlagKind> kind_of_flag(const CsvDialect& dialect, std::size_t column,
                                     std::string_view word) {
  if (is_among(word, "good|isgood|valid|isvalid|datavalid|ok")) return FlagKind::good_if_set;
  if (is_among(word, "bad|isbad|invalid|questionable|isquestionable|substituted|issubstituted"))
    return FlagKind::bad_if_set;
  if (!is_among(word, "quality|qual|dataquality|validity|status|statuscode|stat|flag|flags"))
    return std::nullopt;
  const std::string& first = dialect.samples()[column].first;
  if (first.size() == 5 && first[2] == ' ' && has_digit(first))
    return FlagKind::hex_status_word;  // as two bytes
  if (word == "stat" || (word == "status" && first.starts_with("0x") && first.size() == 6))
    return first.size() == 4 ? FlagKind::hex_status_word : FlagKind::status_word;
  bool is_opc = false;
  dialect.each_first_row(
      [&](const Cells& cells) { is_opc = is_opc || code_in(cells[column], false) == kOpcGood; });
  return is_opc ? FlagKind::opc : FlagKind::words;
}

}  // namespace

Verdict QualityFlag::verdict_on(std::string_view cell) const {
  // Of a C37.118 STAT: a data error, lost synchronisation, or a time of arrival.
  constexpr std::uint32_t kBadStatus = 0xF000;
  constexpr std::uint32_t kOpcUaUncertain = 0x40000000;
  if (cell.empty()) return Verdict::good;
  std::string lower = base::ascii_lowercase(cell);
  if (kind == Kind::hex_status_word) std::erase(lower, ' ');
  const auto bad_if = [](bool is_bad) { return is_bad ? Verdict::bad : Verdict::good; };
  if (kind == Kind::good_if_set || kind == Kind::bad_if_set) {
    const bool is_set = is_among(lower, "true|t|yes|y|1|1.0|-1|wahr|vrai");
    if (is_set || is_among(lower, "false|f|no|n|0|0.0|falsch|faux"))
      return bad_if(is_set == (kind == Kind::bad_if_set));
    return verdict_on_words(lower);
  }
  const std::optional<std::uint32_t> code = code_in(lower, kind == Kind::hex_status_word);
  if (!code) return is_among(lower, "true|false") ? Verdict::unknown : verdict_on_words(lower);
  if (kind == Kind::opc) return bad_if((*code & kOpcGood) != kOpcGood);
  if (kind != Kind::words) return bad_if((*code & kBadStatus) != 0);
  return *code == 0 ? Verdict::good : *code >= kOpcUaUncertain ? Verdict::bad : Verdict::unknown;
}

std::vector<QualityFlag> find_quality_flags(const CsvDialect& dialect,
                                            const std::vector<std::size_t>& candidates) {
  const std::vector<ColumnSample>& samples = dialect.samples();
  std::vector<QualityFlag> flags;
  std::vector<std::size_t> others;
  std::map<std::string, int> uses;
  for (const std::size_t column : candidates) {
    const std::string& words = samples[column].words;
    if (const auto kind =
            kind_of_flag(dialect, column, std::string_view(words).substr(words.rfind(' ') + 1))) {
      flags.push_back({column, *kind});
      ++uses[words];
    } else {
      others.push_back(column);
    }
  }
  std::size_t previous = 0;
  for (QualityFlag& flag : flags) {
    const std::string& words = samples[flag.column].words;
    std::string owner = words.substr(0, words.rfind(' ') + 1);
    if (is_among(owner, "is |data |value |signal |pmu ") && uses[words] == 1) owner.clear();
    // It is of the columns that its name starts like, or else of those since its namesake.
    std::ranges::copy_if(others, std::back_inserter(flag.covered), [&](std::size_t column) {
      if (!owner.empty()) return (samples[column].words + ' ').starts_with(owner);
      return uses[words] == 1 || (column >= previous && column < flag.column);
    });
    previous = flag.column;
  }
  std::erase_if(flags, [](const QualityFlag& flag) { return flag.covered.empty(); });
  return flags;
}

void FlagTally::apply(const std::vector<QualityFlag>& flags, Cells& cells) {
  bool is_bad = false;
  for (const QualityFlag& flag : flags) {
    const Verdict verdict = flag.verdict_on(cells[flag.column]);
    if (verdict == Verdict::unknown) unknown_.try_emplace(flag.column, cells[flag.column]);
    if (verdict != Verdict::bad) continue;
    is_bad = true;
    bad_.try_emplace(flag.column, cells[flag.column]);
    for (const std::size_t column : flag.covered) cells[column] = {};
  }
  bad_rows_ += is_bad ? 1 : 0;
}

void FlagTally::report(const CsvDialect& dialect, std::vector<std::string>& notices) const {
  const auto examples = [&](const std::map<std::size_t, std::string>& cells) {
    std::vector<std::string> texts;
    texts.reserve(cells.size());
    for (const auto& [column, cell] : cells)
      texts.push_back(fmt::format("{} = {}", dialect.names()[column], cell));
    return listed(texts);
  };
  if (bad_rows_ > 0) {
    notices.push_back(
        fmt::format("values in {} rows of {} count as missing, as they are flagged: {}", bad_rows_,
                    dialect.file(), examples(bad_)));
  }
  if (!unknown_.empty()) {
    notices.push_back(
        fmt::format("values of {} were used although their flags are not understood; empty "
                    "those that are bad: {}",
                    dialect.file(), examples(unknown_)));
  }
}

}  // namespace gridid::io
