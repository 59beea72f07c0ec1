#pragma once

#include <cstddef>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "io/tables/csv_dialect.hpp"

namespace gridid::io {

/// A column that says whether the values in others are good.
struct QualityFlag {
  enum class Kind { good_if_set, bad_if_set, words, opc, status_word, hex_status_word };
  enum class Verdict { good, bad, unknown };

  std::size_t column = 0;
  Kind kind = Kind::words;
  std::vector<std::size_t> covered{};  ///< ascending

  [[nodiscard]] Verdict verdict_on(std::string_view cell) const;
};

/// Among the candidates, which are ascending. Those that are no flags are the ones covered.
[[nodiscard]] std::vector<QualityFlag> find_quality_flags(
    const CsvDialect& dialect, const std::vector<std::size_t>& candidates);

/// Counts what the flags say, for the notices.
class FlagTally {
 public:
  /// Empties the cells that a flag marks as bad.
  void apply(const std::vector<QualityFlag>& flags, Cells& cells);
  void report(const CsvDialect& dialect, std::vector<std::string>& notices) const;

 private:
  std::size_t bad_rows_ = 0;
  std::map<std::size_t, std::string> bad_;      ///< an example, by column
  std::map<std::size_t, std::string> unknown_;  ///< likewise
};

}  // namespace gridid::io
