#include "io/text/csv_table.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.hpp"
#include "base/timestamp.hpp"
#include "gridid/error.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/text_file.hpp"

namespace gridid::io {

CsvTable::CsvTable(const std::filesystem::path& path)
    : name_(path.string()), text_(read_text_file(path)), rest_(text_) {
  if (!next()) fail("there is no header. Name the columns in the first line");
  header_ = cells_;
  for (std::size_t k = 0; k < header_.size(); ++k) {
    if (!header_[k].empty() && column(base::ascii_lowercase(header_[k])) != k) {
      fail(fmt::format("two columns are named '{}'. Give each its own name in the first line",
                       quotable(header_[k])));
    }
  }
}

std::optional<std::size_t> CsvTable::column(std::string_view name) const {
  const auto found = std::ranges::find(header_, name, base::ascii_lowercase);
  if (found == header_.end()) return std::nullopt;
  return found - header_.begin();
}

bool CsvTable::next() {
  std::string_view line;
  while (is_blank_row(line)) {
    if (rest_.empty()) return false;
    line = rest_.substr(0, rest_.find_first_of("\r\n"));
    rest_.remove_prefix(line.size());
    rest_.remove_prefix(std::min<std::size_t>(rest_.starts_with("\r\n") ? 2 : 1, rest_.size()));
    ++line_;
  }
  if (header_.empty()) {
    separator_ = std::max({',', ';', '\t'}, [&](char a, char b) {
      return std::ranges::count(line, a) < std::ranges::count(line, b);
    });
  }
  cells_ = split_cells(line, separator_);
  if (!header_.empty() && cells_.size() != header_.size()) {
    fail(fmt::format(
        "{} cells, but the header has {}. Put the header first, and give every row each column",
        cells_.size(), header_.size()));
  }
  return true;
}

double CsvTable::number(std::size_t column) const {
  const auto value = base::finite_number(cells_[column]);
  if (!value) {
    fail(fmt::format("'{}' in the column '{}' is no number. Write one, with a decimal point",
                     quotable(cells_[column]), quotable(header_[column])));
  }
  return *value;
}

std::string CsvTable::place() const { return fmt::format("{}, line {}", name_, line_); }

void CsvTable::fail(std::string_view problem) const {
  throw InputError(fmt::format("{}: {}", place(), problem));
}

}  // namespace gridid::io
