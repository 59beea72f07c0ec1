#pragma once

#include <fmt/format.h>
// toml++ 3.3 asserts on some malformed keys, such as [%x], that it goes on to refuse properly.
#define TOML_ASSERT(expr) static_assert(true)
#include <toml++/toml.h>

#include <cmath>
#include <filesystem>
#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/text_file.hpp"

namespace gridid::io {

inline std::string place_of(const std::string& file, const toml::source_region& region) {
  return fmt::format("{}, line {}", file, region.begin.line);
}

/// A table whose keys are checked off as they are read, so that a misspelled one shows.
class TomlFields {
 public:
  TomlFields(const std::string& file, const toml::table& table) : file_(file), table_(table) {}

  [[nodiscard]] std::string place(const toml::node& node) const {
    return place_of(file_, node.source());
  }
  [[noreturn]] void fail(const toml::node& node, std::string_view problem) const {
    throw InputError(fmt::format("{}: {}", place(node), problem));
  }
  void require(bool holds, std::string_view problem) const {
    if (!holds) fail(table_, problem);
  }

  const toml::node* take(std::string_view key) {
    known_.insert(key);
    return table_.get(key);
  }

  /// Empty if absent. Bus names are often numbers, so those need no quotes.
  std::string text(std::string_view key) {
    const toml::node* const node = take(key);
    if (node == nullptr) return "";
    if (const auto* number = node->as_integer()) return std::to_string(number->get());
    const std::string words = node->value_or("");
    if (words.empty() || words.find_first_of("\"\r\n") != std::string::npos) {
      fail(*node, fmt::format("'{}' is no name. Write one in quotes", key));
    }
    return std::string(base::trim_blanks(words));
  }
  /// The same in lower case.
  std::string name(std::string_view key) { return base::ascii_lowercase(text(key)); }

  std::optional<double> number(std::string_view key, double least, double most, bool whole) {
    const toml::node* const node = take(key);
    if (node == nullptr) return std::nullopt;
    const auto value = node->value<double>();
    if (!value || !(*value >= least && *value <= most) || (whole && *value != std::floor(*value))) {
      fail(*node, fmt::format("'{}' is out of range. Give a {}number from {:g} to {:g}", key,
                              whole ? "whole " : "", least, most));
    }
    return value;
  }

  bool flag(std::string_view key, bool otherwise) {
    const toml::node* const node = take(key);
    if (node == nullptr) return otherwise;
    if (!node->is_boolean()) fail(*node, fmt::format("'{}' must be true or false", key));
    return node->value_or(otherwise);
  }

  const toml::array& list(std::string_view key, std::string_view example) {
    static const toml::array none;
    const toml::node* const node = take(key);
    if (node == nullptr) return none;
    if (!node->is_array()) fail(*node, fmt::format("'{}' is no list. Write {}", key, example));
    return *node->as_array();
  }

  void refuse_others() const {
    for (const auto& [key, node] : table_) {
      if (known_.contains(key.str())) continue;
      fail(node, fmt::format("'{}' has no meaning here. Use only: {}", quotable(key.str()),
                             fmt::join(known_, ", ")));
    }
  }

 private:
  const std::string& file_;
  const toml::table& table_;
  std::set<std::string_view> known_;
};

/// Throws InputError.
inline toml::table read_toml(const std::filesystem::path& path) {
  try {
    return toml::parse(read_nested_text(path));
  } catch (const toml::parse_error& error) {
    throw InputError(fmt::format("{}: {}. Correct the TOML",
                                 place_of(path.string(), error.source()), error.description()));
  }
}

}  // namespace gridid::io
