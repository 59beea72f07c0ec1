#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "gridid/recording.hpp"
#include "io/text/line_reader.hpp"

namespace gridid::io {

struct TableHeader {
  char separator = ',';
  /// In UTF-8. Those of several rows are joined, and a row of units is added in brackets.
  std::vector<std::string> names{};
  std::vector<std::string> lines{};  ///< as written, since joined files repeat them
  std::size_t last_line = 0;
  std::vector<std::string> notices{};
};

/// Reads up to the header and some rows beyond, which it leaves in `first_rows`. Throws InputError.
[[nodiscard]] TableHeader find_header(LineReader& reader, const std::string& file,
                                      const ReadOptions& options, Lines& first_rows);

}  // namespace gridid::io
