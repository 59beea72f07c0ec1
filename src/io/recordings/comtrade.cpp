#include "io/recordings/comtrade.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <utility>

#include "base/constants.hpp"
#include "base/matrix.hpp"
#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/text/calendar.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/encoding.hpp"
#include "io/text/text_file.hpp"
#include "recording/memory_source.hpp"

namespace gridid::io {
namespace {

namespace fs = std::filesystem;

/// With that extension in either case.
fs::path sibling(const fs::path& path, const char* lower, const char* upper) {
  const fs::path other = fs::path(path).replace_extension(upper);
  return fs::exists(other) ? other : fs::path(path).replace_extension(lower);
}

/// Lines of comma-separated fields.
class Fields {
 public:
  Fields(std::string file, std::string_view text) : file_(std::move(file)), rest_(text) {}

  [[nodiscard]] bool has_more() const {
    return rest_.find_first_not_of(" \r\n\x1A") != std::string_view::npos;
  }
  void skip_blank_lines() {
    for (; rest_.starts_with('\n') || rest_.starts_with('\r'); rest_.remove_prefix(1))
      line_ += rest_[0] == '\n' ? 1 : 0;
  }
  void next(std::size_t least, std::string_view what) {
    std::string_view line = rest_.substr(0, rest_.find_first_of("\r\n"));
    rest_.remove_prefix(line.size());
    rest_.remove_prefix(std::min<std::size_t>(rest_.starts_with("\r\n") ? 2 : 1, rest_.size()));
    ++line_;
    for (cells_.clear();; line.remove_prefix(1)) {
      cells_.push_back(take_cell(line, ','));
      if (line.empty()) break;
    }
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

struct Configuration {
  std::vector<std::pair<double, double>> scales;  ///< factor and offset of each analog channel
  Index digitals = 0;
  std::vector<std::pair<double, Index>> rates;  ///< each with its last sample
  double second = 0;                            ///< of the first sample
  double fraction = 0;
  double tick = 1e-6;
  std::string type;
};

void read_channels(Fields& in, Comtrade& found, Configuration& configuration) {
  constexpr double kMostChannels = 1e5;
  in.next(3, "the count of channels");
  const Index analogs = in.count(1, kMostChannels);
  configuration.digitals = in.count(2, kMostChannels);
  for (Index k = 0; k < analogs; ++k) {
    in.next(7, "an analog channel");
    found.signals.names.push_back(in.text(4).empty()
                                      ? std::string(in.text(1))
                                      : fmt::format("{} [{}]", in.text(1), in.text(4)));
    found.phases.emplace_back(in.text(2));
    configuration.scales.emplace_back(in.number(5), in.number(6, 0));
    found.skews.push_back(1e-6 * in.number(7, 0));
    const bool is_secondary =
        base::ascii_lowercase(in.text(12)) == "s" && in.number(10, 0) > 0 && in.number(11, 0) > 0;
    found.signals.to_primary.push_back(is_secondary ? in.number(10) / in.number(11) : 1);
  }
  for (Index k = 0; k < configuration.digitals; ++k) in.next(2, "a digital channel");
}

Configuration read_configuration(Fields in, ReadOptions options, Comtrade& found) {
  Configuration configuration;
  in.next(1, "the station");
  if (options.date_order.empty())
    options.date_order = in.text(2).empty() || in.text(2) == "1991" ? "mdy" : "dmy";
  read_channels(in, found, configuration);
  in.next(1, "the frequency");
  found.hertz = in.number(0, 0);
  in.next(1, "the count of rates");
  for (Index left = std::max<Index>(in.count(0, 999), 1); left > 0; --left) {
    in.next(2, "a rate");
    configuration.rates.emplace_back(in.number(0), in.count(1, 1e10));
  }
  in.next(2, "the first sample's time");
  const std::string_view whole = in.text(1).substr(0, in.text(1).find('.'));
  configuration.fraction = base::finite_number(in.text(1).substr(whole.size())).value_or(0);
  const std::optional<base::Stamp> start =
      base::parse_stamp(fmt::format("{} {}", in.text(0), whole));
  if (!start) in.fail("the first sample's time cannot be read");
  if (in.text(1).size() > std::string_view("00:00:00.000000").size()) configuration.tick = 1e-9;
  in.next(1, "the trigger's time");
  in.next(1, "the type of data");
  configuration.type = base::ascii_lowercase(in.text(0));
  if (in.has_more()) {
    in.next(1, "the factor of time");
    configuration.tick *= in.number(0, 1);
  }
  if (in.has_more() && options.time_zone.empty()) {
    in.next(1, "the time zone");
    const std::string zone =
        (in.text(0).starts_with('-') || in.text(0).starts_with('+') ? "" : "+") +
        std::string(in.text(0));
    if (base::parse_zone_offset(zone)) options.time_zone = zone;
  }
  const std::vector<base::Stamp> stamps{*start};
  configuration.second = Calendar(found.signals.file, options, stamps).instants(stamps).front();
  return configuration;
}

/// With the stamps in `times`, and the values unscaled.
SignalBlock read_ascii(Fields in, Index samples, Index analogs) {
  SignalBlock block{Eigen::VectorXd(samples), Eigen::MatrixXd(samples, analogs)};
  for (Index row = 0; row < samples; ++row) {
    if (!in.has_more()) in.fail(fmt::format("the data ends after {} of {} samples", row, samples));
    in.skip_blank_lines();
    in.next(2 + analogs, "a sample");
    block.times(row) = in.number(1, base::kNan);
    for (Index k = 0; k < analogs; ++k)
      block.values(row, k) = in.text(2 + k) == "99999" ? base::kNan : in.number(2 + k, base::kNan);
  }
  return block;
}

SignalBlock read_binary(std::string_view bytes, Index samples, const Configuration& configuration,
                        const std::string& file) {
  const std::string& type = configuration.type;
  const Index width = type == "binary" ? 2 : 4;
  const Index analogs = std::ssize(configuration.scales);
  const Index record = 8 + analogs * width + 2 * ((configuration.digitals + 15) / 16);
  if (std::ssize(bytes) / record < samples) {
    throw InputError(fmt::format("{}: the data ends after {} of {} samples. Copy the file again",
                                 file, std::ssize(bytes) / record, samples));
  }
  const auto word = [&](Index at, Index size) {
    std::uint32_t value = 0;
    while (size-- > 0) value = value << 8U | static_cast<unsigned char>(bytes[at + size]);
    return value;
  };
  SignalBlock block{Eigen::VectorXd(samples), Eigen::MatrixXd(samples, analogs)};
  for (Index row = 0; row < samples; ++row) {
    const std::uint32_t stamp = word(row * record + 4, 4);
    block.times(row) = stamp == 0xFFFFFFFFU ? base::kNan : stamp;
    for (Index k = 0; k < analogs; ++k) {
      const std::uint32_t raw = word(row * record + 8 + k * width, width);
      const double integer =
          width == 2 ? static_cast<std::int16_t>(raw) : static_cast<std::int32_t>(raw);
      const double value = type == "float32" ? std::bit_cast<float>(raw) : integer;
      const bool is_missing = type == "float32" ? !(std::abs(value) < 3e38)
                                                : raw == (width == 2 ? 0x8000U : 0x80000000U);
      block.values(row, k) = is_missing ? base::kNan : value;
    }
  }
  return block;
}

/// A stated rate goes before the stamps, which are rounded.
void set_times(const Configuration& configuration, Eigen::VectorXd& times) {
  times *= configuration.tick;
  Index row = 0;
  double next = 0;
  for (const auto& [rate, last] : configuration.rates) {
    for (; rate > 0 && row < std::min(last, times.size()); ++row, next += 1 / rate)
      times(row) = next;
  }
  times.array() += configuration.fraction;
}

/// The text after the heading of a section of a `.cff`, to the end of the file.
std::string_view section(std::string_view all, std::string_view name, const std::string& file) {
  const std::size_t at = base::ascii_lowercase(all).find("file type: " + std::string(name));
  const std::size_t end = all.find('\n', at);
  if (end == std::string_view::npos) {
    throw InputError(
        fmt::format("{}: it has no section '{}'. Export the COMTRADE file again", file, name));
  }
  return all.substr(end + 1);
}

}  // namespace

bool is_comtrade(const fs::path& path) {
  const std::string extension = base::ascii_lowercase(path.extension().string());
  return extension == ".cfg" || extension == ".cff" ||
         (extension == ".dat" && fs::exists(sibling(path, ".cfg", ".CFG")));
}

Comtrade read_comtrade(const fs::path& path, const ReadOptions& options) {
  const std::string extension = base::ascii_lowercase(path.extension().string());
  const bool is_single = extension == ".cff";
  const fs::path settings = extension == ".dat" ? sibling(path, ".cfg", ".CFG") : path;
  const fs::path data_path = is_single ? path : sibling(path, ".dat", ".DAT");
  const std::string all = read_bytes(settings);
  Comtrade found;
  found.signals.file = path.string();
  std::string_view text = is_single ? section(all, "cfg", path.string()) : all;
  if (is_single) text = text.substr(0, text.find("\n---"));
  const Configuration configuration = read_configuration({settings.string(), text}, options, found);
  for (std::string& name : found.signals.names) {
    if (!is_utf8(name) && options.encoding.empty())
      found.signals.notices = {code_page_notice(settings.string())};
    name = as_utf8(name, settings.string(), options.encoding);
  }

  const std::string separate = is_single ? "" : read_bytes(data_path);
  const std::string_view data = is_single ? section(all, "dat", path.string()) : separate;
  const Index samples = configuration.rates.back().second;
  const Index analogs = std::ssize(configuration.scales);
  const std::string& type = configuration.type;
  if (type != "ascii" && type != "binary" && type != "binary32" && type != "float32") {
    throw InputError(fmt::format("{}: '{}' is no type of COMTRADE data. Export it again",
                                 settings.string(), quotable(type)));
  }
  if (samples * (1 + analogs) > std::ssize(data)) {
    throw InputError(fmt::format("{}: the data ends before its {} samples. Copy the file again",
                                 data_path.string(), samples));
  }
  recording::check_fits_memory(path.string(), static_cast<double>(samples * analogs));
  SignalBlock block = type == "ascii"
                          ? read_ascii({data_path.string(), data}, samples, analogs)
                          : read_binary(data, samples, configuration, data_path.string());
  for (Index k = 0; k < analogs; ++k) {
    block.values.col(k) = configuration.scales[k].first * block.values.col(k).array() +
                          configuration.scales[k].second;
  }
  set_times(configuration, block.times);
  found.fine_times = block.times;
  found.second = configuration.second;
  block.times.array() += configuration.second;
  if (!(block.times.array().abs() < recording::kLatestTime).all() ||
      !std::ranges::is_sorted(block.times)) {
    throw InputError(data_path.string() +
                     ": its samples have neither a rate nor rising times. Export it again");
  }
  hold(found.signals, std::move(block));
  return found;
}

}  // namespace gridid::io
