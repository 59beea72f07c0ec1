#include "io/tables/column_words.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "io/text/units.hpp"

namespace gridid::io {

std::string words_of(std::string_view name) {
  std::string words = base::ascii_lowercase(split_unit(name).name);
  std::ranges::replace_if(
      words,
      [](char c) { return c == '_' || c == '-' || c == '/' || c == '.' || c == ':' || c == '@'; },
      ' ');
  return std::string(base::trim_blanks(words));
}

std::size_t rank_among(std::string_view words, std::string_view list) {
  for (std::size_t at = 0; at < list.size();) {
    const std::size_t end = std::min(list.find('|', at), list.size());
    if (list.substr(at, end - at) == words) return at;
    at = end + 1;
  }
  return std::string_view::npos;
}

}  // namespace gridid::io
