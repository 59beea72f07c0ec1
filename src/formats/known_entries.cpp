// The user's table of entries of Y: node_i,node_j,g_siemens,b_siemens.

#include <fast_float/fast_float.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <memory>
#include <utility>

#include "formats/csv_cells.hpp"
#include "formats/text_file.hpp"
#include "gridid/identify.hpp"
#include "model/names.hpp"

namespace gridid {
namespace {

constexpr std::array<std::string_view, 4> kColumns{"node_i", "node_j", "g_siemens", "b_siemens"};

std::vector<std::string_view> cells_of(std::string_view line, char separator) {
  std::vector<std::string_view> cells{take_cell(line, separator)};
  while (!line.empty()) {
    line.remove_prefix(1);
    cells.push_back(take_cell(line, separator));
  }
  return cells;
}

class KnownTable {
 public:
  explicit KnownTable(const std::filesystem::path& path) : lines_(path) {
    const std::string header = ascii_lowercase(next_row().value_or(""));
    if (const auto at = header.find_first_of(",;\t"); at != std::string::npos)
      separator_ = header[at];
    const std::vector<std::string_view> names = cells_of(header, separator_);
    width_ = names.size();
    for (std::size_t k = 0; k < kColumns.size(); ++k) {
      if (std::ranges::count(names, kColumns.at(k)) != 1) {
        lines_.fail(fmt::format("the header needs one column {}. Begin the file with {}",
                                kColumns.at(k), fmt::join(kColumns, ",")));
      }
      at_.at(k) = std::ranges::find(names, kColumns.at(k)) - names.begin();
    }
  }

  std::vector<KnownEntry> read() {
    std::vector<KnownEntry> entries;
    std::map<std::pair<std::string, std::string>, std::complex<double>> seen;
    while (const auto line = next_row()) {
      const KnownEntry entry = parse(cells_of(*line, separator_));
      const auto [earlier, is_new] =
          seen.emplace(std::minmax(entry.node_i.name(), entry.node_j.name()), entry.siemens);
      if (is_new) entries.push_back(entry);
      if (earlier->second != entry.siemens) {
        lines_.fail(
            fmt::format("{},{} had another value above. Y is symmetric: give each pair once",
                        entry.node_i.name(), entry.node_j.name()));
      }
    }
    if (entries.empty()) lines_.fail("there are no entries. Write one a line, under the header");
    return entries;
  }

 private:
  std::optional<std::string_view> next_row() {
    auto line = lines_.next();
    while (line && is_blank_row(*line)) line = lines_.next();
    return line;
  }

  [[nodiscard]] KnownEntry parse(std::vector<std::string_view> cells) const {
    while (cells.size() > width_ && cells.back().empty()) cells.pop_back();
    if (cells.size() > width_ || cells.size() <= std::ranges::max(at_)) {
      lines_.fail(fmt::format("there are {} cells, and the header has {}. Give each column one",
                              cells.size(), width_));
    }
    return {
        node(cells[at_[0]]), node(cells[at_[1]]), {number(cells[at_[2]]), number(cells[at_[3]])}};
  }

  [[nodiscard]] Node node(std::string_view cell) const {
    if (const auto named = node_named(cell)) return *named;
    lines_.fail(
        fmt::format("'{}' is no node. Write bus.phase, with phase 1, 2 or 3", quotable(cell)));
  }

  [[nodiscard]] double number(std::string_view cell) const {
    const std::string_view digits =
        cell.substr(cell.starts_with('+') && !cell.starts_with("+-") ? 1 : 0);
    const char* const last = std::to_address(digits.end());
    double value = 0;
    const auto [end, error] = fast_float::from_chars(std::to_address(digits.begin()), last, value);
    if (error != std::errc{} || end != last || !std::isfinite(value)) {
      lines_.fail(fmt::format("'{}' is not a finite number. Write it like -1.5e3", quotable(cell)));
    }
    return value;
  }

  TextLines lines_;
  char separator_ = ',';
  std::size_t width_ = 0;
  std::array<std::size_t, 4> at_{};
};

}  // namespace

std::vector<KnownEntry> read_known_entries(const std::filesystem::path& path) {
  return KnownTable(path).read();
}

}  // namespace gridid
