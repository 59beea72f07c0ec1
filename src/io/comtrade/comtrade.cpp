#include "io/comtrade/comtrade.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <numeric>

#include "base/constants.hpp"
#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/comtrade/fields.hpp"
#include "io/text/text_file.hpp"
#include "recording/memory_source.hpp"

namespace gridid::io {
namespace {

namespace fs = std::filesystem;

/// With that extension in either case.
fs::path sibling(const fs::path& path, const char* lower, const char* upper) {
  const fs::path other = fs::path(path).replace_extension(upper);
  std::error_code absent;
  return fs::exists(other, absent) ? other : fs::path(path).replace_extension(lower);
}

/// Row after row: the stamp, the analog counts, and the flags of invalidity.
using Counts = std::vector<double>;

Counts read_ascii(ComtradeFields in, const ComtradeSettings& settings) {
  const std::size_t analogs = settings.scales.size();
  Counts counts;
  while (in.has_more()) {
    in.skip_blank_lines();
    in.next(2 + analogs, "a sample");
    counts.push_back(in.number(1, base::kNan));
    for (std::size_t k = 0; k < analogs; ++k) {
      const double count = in.number(2 + k, base::kNan);
      // The marks of 1999 and of 1991.
      const bool is_missing =
          (count == 99999 || count == 999999) && count >= settings.scales[k].largest;
      counts.push_back(is_missing ? base::kNan : count);
    }
    for (const InvalidityFlag& flag : settings.flags)
      counts.push_back(in.number(2 + analogs + flag.digital, 0));
    recording::check_fits_memory(settings.signals.file, 2.0 * static_cast<double>(counts.size()));
  }
  return counts;
}

Counts read_binary(std::string_view bytes, ComtradeSettings& settings) {
  const bool is_float = settings.type == "float32";
  const Index width = settings.type == "binary" ? 2 : 4;
  const Index analogs = std::ssize(settings.scales);
  const Index record = 8 + analogs * width + 2 * ((settings.digitals + 15) / 16);
  const Index numbers = std::ssize(bytes) / record * (1 + analogs + std::ssize(settings.flags));
  recording::check_fits_memory(settings.signals.file, 2.0 * static_cast<double>(numbers));
  const auto word = [&](Index at, Index size) {
    std::uint32_t value = 0;
    while (size-- > 0) value = value << 8U | static_cast<unsigned char>(bytes[at + size]);
    return value;
  };
  Counts counts;
  Index at = 0;
  for (; at + record <= std::ssize(bytes); at += record) {
    // Beyond the stated number, only a sample that counts on is no padding.
    if (at / record >= settings.rates.back().second && at > 0 &&
        word(at, 4) != word(at - record, 4) + 1)
      break;
    const std::uint32_t stamp = word(at + 4, 4);
    counts.push_back(stamp == 0xFFFFFFFFU ? base::kNan : stamp);
    for (Index k = 0; k < analogs; ++k) {
      const std::uint32_t raw = word(at + 8 + k * width, width);
      const double integer =
          width == 2 ? static_cast<std::int16_t>(raw) : static_cast<std::int32_t>(raw);
      const double value = is_float ? std::bit_cast<float>(raw) : integer;
      const bool is_missing =
          is_float ? !(std::abs(value) < 3e38) : raw == (width == 2 ? 0x8000U : 0x80000000U);
      counts.push_back(is_missing ? base::kNan : value);
    }
    for (const InvalidityFlag& flag : settings.flags)
      counts.push_back(word(at + 8 + analogs * width + flag.digital / 8, 1) >> (flag.digital % 8) &
                       1U);
  }
  if (bytes.find_first_not_of(std::string_view("\r\n\x1A\0", 4), at) != std::string_view::npos) {
    settings.signals.notices.push_back(
        fmt::format("the last {} bytes of the data of {} are no samples, and were left out",
                    std::ssize(bytes) - at, settings.signals.file));
  }
  return counts;
}

/// A flag named `STATION:FLAG` is of that station's channels, and any other is of all.
void blank_invalid(const Eigen::MatrixXd& flags, Comtrade& record) {
  Signals& signals = record.settings.signals;
  std::vector<std::string> raised;
  for (Index k = 0; k < flags.cols(); ++k) {
    if (flags.col(k).isZero(0)) continue;
    const std::string& name = raised.emplace_back(record.settings.flags[k].name);
    std::string station = name.substr(0, name.rfind(':') + 1);
    const auto is_own = [&](const Signal& signal) { return signal.name.starts_with(station); };
    if (std::ranges::none_of(signals.list, is_own)) station.clear();
    for (Index column = 0; column < record.samples.values.cols(); ++column) {
      if (!is_own(signals.list[column])) continue;
      auto values = record.samples.values.col(column);
      values = (flags.col(k).array() != 0).select(base::kNan, values);
    }
  }
  if (raised.empty()) return;
  signals.notices.push_back(
      fmt::format("values in {} samples of {} count as missing, as they are flagged invalid: {}",
                  (flags.array() != 0).rowwise().any().count(), signals.file, listed(raised)));
}

/// A stated rate goes before the stamps, which are rounded. But where they jump, samples are lost,
/// or the writer changes its rate a sample later than the standard does.
Eigen::VectorXd times_of(const Eigen::VectorXd& stamps, ComtradeSettings& settings) {
  if (!std::ranges::all_of(settings.rates, [](const auto& rate) { return rate.first > 0; }))
    return stamps;
  Eigen::VectorXd steps = Eigen::VectorXd::Zero(stamps.size());
  std::vector<Index> jumps;
  bool has_gap = false;
  auto rate = settings.rates.begin();
  for (Index row = 1; row < stamps.size(); ++row) {
    const auto before = rate;
    while (row >= rate->second && rate + 1 != settings.rates.end()) ++rate;
    steps(row) = 1 / rate->first;
    const double stamped = stamps(row) - stamps(row - 1);
    if (!(stamped > 0 && std::abs(stamped - steps(row)) > steps(row) / 4 + 2 * settings.tick))
      continue;
    jumps.push_back(row);
    has_gap = has_gap || rate == before;
  }
  const bool are_few = 2 * std::ssize(jumps) < stamps.size();
  for (const Index row : are_few ? jumps : std::vector<Index>())
    steps(row) = stamps(row) - stamps(row - 1);
  if (has_gap) {
    settings.signals.notices.push_back(fmt::format(
        "the stamps of {} disagree with its rate, first at sample {}; {}", settings.signals.file,
        jumps.front() + 1, are_few ? "they were taken to show gaps" : "the rate was used"));
  }
  std::partial_sum(steps.begin(), steps.end(), steps.begin());
  return steps;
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

void read_samples(std::string_view data, const std::string& file, Comtrade& record) {
  ComtradeSettings& settings = record.settings;
  const Counts counts =
      settings.type == "ascii" ? read_ascii({file, data}, settings) : read_binary(data, settings);
  const Index analogs = std::ssize(settings.scales);
  const Index width = 1 + analogs + std::ssize(settings.flags);
  const Index rows = std::ssize(counts) / width;
  const Index stated = settings.rates.back().second;
  if (rows < stated)
    throw InputError(fmt::format("{}: the data ends after {} of {} samples. Copy the file again",
                                 file, rows, stated));
  if (rows > stated) {
    settings.signals.notices.push_back(fmt::format(
        "{} holds {} samples, though {} are stated; all were read", file, rows, stated));
  }
  const auto table = Eigen::MatrixXd::Map(counts.data(), width, rows).transpose();
  record.samples.values = table.middleCols(1, analogs);
  for (Index k = 0; k < analogs; ++k) {
    auto values = record.samples.values.col(k).array();
    values = settings.scales[k].factor * values + settings.scales[k].offset;
    if ((values.abs() > 1e30).any())
      throw InputError(
          fmt::format("{}, {}: its values are too large for a measurement. Check its factor", file,
                      place_of(settings.signals.list[k])));
  }
  blank_invalid(table.rightCols(std::ssize(settings.flags)), record);
  Eigen::VectorXd& times = record.samples.times = times_of(table.col(0) * settings.tick, settings);
  times.array() += settings.fraction;
  if (!((times.array() + settings.second).abs() < recording::kLatestTime).all() ||
      !std::ranges::is_sorted(times))
    throw InputError(file + ": its samples have neither a rate nor rising times. Export it again");
}

}  // namespace

bool is_comtrade(const fs::path& path) {
  const std::string extension = base::ascii_lowercase(path.extension().string());
  std::error_code absent;
  return extension == ".cfg" || extension == ".cff" ||
         (extension == ".dat" && fs::exists(sibling(path, ".cfg", ".CFG"), absent));
}

std::pair<InputFile, InputFile> comtrade_files(const fs::path& path) {
  const std::string extension = base::ascii_lowercase(path.extension().string());
  return {{extension == ".dat" ? sibling(path, ".cfg", ".CFG") : path},
          {extension == ".cfg" ? sibling(path, ".dat", ".DAT") : path}};
}

Comtrade read_comtrade(const InputFile& settings, const InputFile& data,
                       const ReadOptions& options) {
  const bool is_single = settings.name == data.name;
  const std::string all = read_bytes(settings.path);
  std::string_view text = is_single ? section(all, "cfg", settings.name) : all;
  if (is_single) text = text.substr(0, text.find("\n---"));
  Comtrade record{read_comtrade_settings(settings.name, std::string(text), options), {}};
  std::string separate = is_single ? "" : read_bytes(data.path);
  if (const std::string wide = wide_encoding_of(separate);
      !wide.empty() && record.settings.type == "ascii")
    separate = Transcoder(data.name, wide).convert(separate);
  read_samples(is_single ? section(all, "dat", data.name) : separate, data.name, record);
  return record;
}

Signals analog_signals(Comtrade record) {
  record.samples.times.array() += record.settings.second;
  hold(record.settings.signals, std::move(record.samples));
  return std::move(record.settings.signals);
}

}  // namespace gridid::io
