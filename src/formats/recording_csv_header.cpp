#include "formats/recording_csv_header.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <map>
#include <optional>
#include <utility>

#include "formats/csv_cells.hpp"
#include "gridid/error.hpp"
#include "model/names.hpp"

namespace gridid {
namespace {

/// Partners are neighbours, so that `field ^ 1` is the other half of a pair.
constexpr std::array<std::string_view, 8> kFields = {"v_re", "v_im", "v_mag", "v_deg",
                                                     "i_re", "i_im", "i_mag", "i_deg"};
constexpr std::string_view kNaming =
    "Name phasor columns BUS.PHASE.FIELD, with phase 1, 2 or 3 and the fields v_re and v_im or "
    "v_mag and v_deg, and likewise with i.";

/// The column of each of a node's kFields.
using NodeColumns = std::array<std::optional<std::size_t>, kFields.size()>;

struct ChannelName {
  Node node;
  std::size_t field = 0;
};

/// Reads from the right, since a bus name may hold dots.
std::optional<ChannelName> parse_channel_name(std::string_view name) {
  const std::size_t dot = name.rfind('.');
  if (dot == std::string_view::npos) return std::nullopt;
  const std::optional<Node> node = node_named(name.substr(0, dot));
  const auto* field =
      std::find(kFields.begin(), kFields.end(), ascii_lowercase(name.substr(dot + 1)));
  if (!node || field == kFields.end()) return std::nullopt;
  return ChannelName{*node, static_cast<std::size_t>(field - kFields.begin())};
}

/// To ignore a mistyped current would turn its node into one that injects nothing.
bool resembles_channel(std::string_view name) {
  const std::string lower = ascii_lowercase(name);
  const auto holds = [&](std::string_view part) { return lower.find(part) != std::string::npos; };
  constexpr std::array<std::string_view, 8> kHints = {".1.", ".2.", ".3.", ".1_",
                                                      ".2_", ".3_", ".v_", ".i_"};
  return std::any_of(kFields.begin(), kFields.end(), holds) ||
         std::any_of(kHints.begin(), kHints.end(), holds);
}

/// Bus names go into JSON and line-based files, which take only UTF-8 without control characters.
bool is_clean_utf8(std::string_view text) {
  int owed = 0;  // continuation bytes
  for (const char c : text) {
    const auto byte = static_cast<unsigned char>(c);
    if (((byte & 0xC0) == 0x80) != (owed > 0)) return false;
    if (byte < ' ' || byte == 0xC0 || byte == 0xC1 || byte > 0xF4) return false;
    owed = owed > 0 ? owed - 1 : (byte >= 0xC0) + (byte >= 0xE0) + (byte >= 0xF0);
  }
  return owed == 0;
}

char find_separator(std::string_view text) {
  const auto count = [&](char c) { return std::count(text.begin(), text.end(), c); };
  return std::max({',', ';', '\t'}, [&](char a, char b) { return count(a) < count(b); });
}

class HeaderParser {
 public:
  HeaderParser(const std::string& file, std::size_t line) : line_(line) {
    header_.layout.name = file;
  }

  RecordingHeader parse(std::string_view text) && {
    check_encoding(text);
    header_.separator = find_separator(text);
    for (;; text.remove_prefix(1)) {
      add_column(take_cell(text, header_.separator));
      if (text.empty()) break;
    }
    if (columns_.empty()) {
      fail(fmt::format("no phasor columns. The first line must be the header. {}", kNaming));
    }
    for (std::size_t node = 0; node < columns_.size(); ++node) {
      if (!add_channel(node, Quantity::voltage)) {
        fail(fmt::format("node {0} has a current but no voltage. Add {0}.v_re and {0}.v_im.",
                         header_.layout.nodes[node].name()));
      }
    }
    for (std::size_t node = 0; node < columns_.size(); ++node) {
      add_channel(node, Quantity::injection);
    }
    if (header_.pairs.size() == columns_.size()) {
      fail(
          "there are no currents. Voltages alone cannot reveal admittances; add the columns "
          "BUS.PHASE.i_re and BUS.PHASE.i_im for the source and each load.");
    }
    return std::move(header_);
  }

 private:
  [[noreturn]] void fail(std::string_view message) const {
    throw InputError(fmt::format("{}, line {}: {}", header_.layout.name, line_, message));
  }

  [[noreturn]] void fail(std::size_t column, std::string_view message) const {
    throw InputError(fmt::format("{}, line {}, column {} ({}): {}", header_.layout.name, line_,
                                 column + 1, quotable(header_.names[column]), message));
  }

  void check_encoding(std::string_view text) const {
    if (text.starts_with("\xFF\xFE") || text.starts_with("\xFE\xFF") ||
        text.find('\0') != std::string_view::npos) {
      fail("this is UTF-16 or binary data. Save the recording as CSV in UTF-8.");
    }
    if (trim_blanks(text).find('\r') != std::string_view::npos) {
      fail("lines end in a bare carriage return. Save the file with LF or CRLF line ends.");
    }
  }

  void add_column(std::string_view name) {
    const std::size_t column = header_.names.size();
    header_.names.emplace_back(name);
    if (const auto channel = parse_channel_name(name)) {
      if (!is_clean_utf8(name))
        fail(column, "the name is not plain UTF-8 text. Save the file as UTF-8.");
      auto& nodes = header_.layout.nodes;
      const auto [entry, is_new] = node_index_.try_emplace(channel->node.name(), nodes.size());
      if (is_new) {
        nodes.push_back(channel->node);
        columns_.emplace_back();
      }
      claim(columns_[entry->second][channel->field], column);
      header_.roles.push_back(ColumnRole::phasor);
    } else if (ascii_lowercase(name) == "time") {
      claim(time_column_, column);
      header_.roles.push_back(ColumnRole::time);
    } else if (resembles_channel(name)) {
      fail(column,
           fmt::format("this looks like a mistyped phasor column. {} Remove it if it is none.",
                       kNaming));
    } else {
      header_.roles.push_back(ColumnRole::ignored);
    }
  }

  void claim(std::optional<std::size_t>& slot, std::size_t column) const {
    if (slot) {
      fail(column,
           fmt::format("a duplicate of column {}. Remove or rename one of them.", *slot + 1));
    }
    slot = column;
  }

  /// False if the node has no column of this quantity.
  bool add_channel(std::size_t node, Quantity quantity) {
    const NodeColumns& at = columns_[node];
    const std::string name = header_.layout.nodes[node].name();
    const std::size_t real = quantity == Quantity::voltage ? 0 : 4;
    const std::size_t magnitude = real + 2;
    if (at[magnitude] && !at[magnitude + 1]) {
      fail(*at[magnitude],
           fmt::format("a magnitude without its angle. Identification needs synchronised "
                       "phasors; add the column {}.{}.",
                       name, kFields[magnitude + 1]));
    }
    for (std::size_t field = real; field < real + 4; ++field) {
      if (at[field] && !at[field ^ 1U]) {
        fail(*at[field], fmt::format("half of a phasor's pair. Add the column {}.{}.", name,
                                     kFields[field ^ 1U]));
      }
    }
    const bool polar = at[magnitude].has_value();
    if (polar && at[real]) {
      fail(*at[magnitude], fmt::format("the phasor is also given as {}.{}. Keep one of the pairs.",
                                       name, kFields[real]));
    }
    const std::size_t first = polar ? magnitude : real;
    if (!at[first]) return false;
    header_.pairs.push_back({*at[first], *at[first + 1], polar});
    header_.layout.channels.push_back(
        {quantity, node,
         fmt::format("{0}.{1} or {0}.{2}", name, kFields[first], kFields[first + 1])});
    return true;
  }

  std::size_t line_;
  RecordingHeader header_;
  std::map<std::string, std::size_t> node_index_;
  std::vector<NodeColumns> columns_;  ///< of each node
  std::optional<std::size_t> time_column_;
};

}  // namespace

RecordingHeader parse_recording_header(std::string_view text, const std::string& file,
                                       std::size_t line) {
  return HeaderParser(file, line).parse(text);
}

}  // namespace gridid
