#pragma once

#include <fmt/core.h>

#include <algorithm>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/matrix.hpp"
#include "base/timestamp.hpp"
#include "gridid/error.hpp"
#include "io/text/csv_cells.hpp"

namespace gridid::io {

/// Lines of comma-separated fields. All members throw InputError.
class ComtradeFields {
 public:
  /// DOS ends a text with the character SUB, and pads it with more.
  ComtradeFields(std::string file, std::string_view text)
      : file_(std::move(file)),
        rest_(text.substr(0, text.find_last_not_of(std::string_view(" \r\n\x1A\0", 5)) + 1)) {}

  [[nodiscard]] bool has_more() const { return !rest_.empty(); }
  void skip_blank_lines() {
    for (; rest_.starts_with('\n') || rest_.starts_with('\r'); rest_.remove_prefix(1))
      line_ += rest_[0] == '\n' ? 1 : 0;
  }
  void next(std::size_t least, std::string_view what) {
    const std::string_view line = rest_.substr(0, rest_.find_first_of("\r\n"));
    rest_.remove_prefix(line.size());
    rest_.remove_prefix(std::min<std::size_t>(rest_.starts_with("\r\n") ? 2 : 1, rest_.size()));
    ++line_;
    cells_ = split_cells(line, ',');
    if (cells_.size() < least) fail(fmt::format("{} takes {} fields", what, least));
  }
  [[nodiscard]] std::string_view text(std::size_t k) const {
    return k < cells_.size() ? cells_[k] : "";
  }
  [[nodiscard]] double number(std::size_t k, std::optional<double> if_empty = {}) const {
    const std::string_view cell = text(k).substr(text(k).starts_with('+') ? 1 : 0);
    const std::optional<double> value = cell.empty() ? if_empty : base::finite_number(cell);
    if (!value) fail(fmt::format("field {}, '{}', is no number", k + 1, quotable(cell)));
    return *value;
  }
  /// It may end in a letter, as in `24A`.
  [[nodiscard]] Index count(std::size_t k, double most) const {
    const double value =
        base::finite_number(text(k).substr(0, text(k).find_first_of("AaDd"))).value_or(-1);
    if (!(value >= 0 && value <= most))
      fail(fmt::format("field {} must be a count up to {}", k + 1, most));
    return static_cast<Index>(value);
  }
  [[noreturn]] void fail(std::string_view problem) const {
    throw InputError(
        fmt::format("{}, line {}: {}. Export the COMTRADE file again", file_, line_, problem));
  }

 private:
  std::string file_;
  std::string_view rest_;
  std::size_t line_ = 0;
  std::vector<std::string_view> cells_;
};

}  // namespace gridid::io
