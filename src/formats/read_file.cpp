#include "formats/read_file.hpp"

#include <algorithm>

#include "formats/comtrade.hpp"
#include "formats/csv_cells.hpp"
#include "formats/matlab.hpp"
#include "formats/npz_array.hpp"
#include "formats/recording_csv.hpp"
#include "formats/recording_npz.hpp"
#include "formats/standard_input.hpp"
#include "formats/waveforms.hpp"
#include "gridid/error.hpp"
#include "stream/live_feed.hpp"
#include "stream/saved_feed.hpp"
#include "stream/stream_source.hpp"

namespace gridid {
namespace {

bool is_site(const std::filesystem::path& path) {
  return ascii_lowercase(path.extension().string()) == ".toml";
}

/// gzip, zip, MATLAB and captures can only be read once they are whole.
bool comes_line_by_line(std::string_view start) {
  const auto starts_with = [&](std::string_view mark) { return start.starts_with(mark); };
  return std::ranges::none_of(
      std::initializer_list<std::string_view>{"\x1F\x8B", "PK\3\4", "MATL", "\xA1\xB2", "\xD4\xC3",
                                              "\x4D\x3C", "\n\r\r\n"},
      starts_with);
}

Signals comtrade_for(const std::string& data, const FileRules& rules) {
  const Comtrade record = read_comtrade(data, rules.reading);
  const bool names_parts = std::ranges::any_of(
      rules.columns, [](const auto& entry) { return entry.first.find('_') != std::string::npos; });
  return names_parts ? record.signals : with_phasors_for_waveforms(record);
}

}  // namespace

std::string problem_with(const ReadOptions& options) {
  const auto is_none_of = [](const std::string& given,
                             std::initializer_list<std::string_view> words) {
    return !given.empty() && std::ranges::count(words, given) == 0;
  };
  if (is_none_of(options.decimal, {"point", "comma"})) return "decimal must be point or comma";
  if (is_none_of(options.date_order, {"dmy", "mdy"})) return "the date order must be dmy or mdy";
  if (is_none_of(options.time_unit, {"s", "ms", "us", "ns", "excel"}))
    return "the time unit must be s, ms, us, ns or excel";
  return is_none_of(options.angles, {"deg", "rad"}) ? "angles must be deg or rad" : "";
}

std::shared_ptr<const SampleSource> open_file(const std::string& data, const FileRules& rules,
                                              const StreamOptions& stream) {
  if (auto source = c37118::open_stream(data, stream)) return source;
  if (is_npz(data)) return open_recording_npz(data);
  if (is_mat(data)) return open_recording_mat(data);
  if (!is_comtrade(data)) return as_phasors(read_csv_signals(data, rules.reading), rules);
  FileRules of_one_bus = rules;
  of_one_bus.is_one_bus = true;
  return as_phasors(comtrade_for(data, rules), of_one_bus);
}

std::optional<Signals> read_signals(const std::string& data, const ReadOptions& options) {
  if (c37118::is_live(data) || c37118::open_saved_feed(data) || is_site(data) || is_npz(data) ||
      is_mat(data))
    return std::nullopt;
  return is_comtrade(data) ? read_comtrade(data, options).signals : read_csv_signals(data, options);
}

Recording open_recording(const std::string& data, const StreamOptions& options,
                         const ReadOptions& reading) {
  if (const std::string problem = problem_with(reading); !problem.empty())
    throw InputError(problem);
  if (is_site(data)) return Recording(open_site(data, reading, options));
  if (data != standard_input::kArgument) return Recording(open_file(data, {reading}, options));
  const std::string_view start = standard_input::peek(options.stop);
  if (start.starts_with(c37118::kSync)) return Recording(c37118::open_stream(data, options));
  if (!comes_line_by_line(start)) return read_recording(data, reading);
  return Recording(as_phasors(read_live_csv_signals(options.stop, reading), {reading}));
}

Recording read_recording(const std::filesystem::path& path, const ReadOptions& options) {
  const std::string data =
      (path == standard_input::kArgument ? standard_input::keep() : path).string();
  if (!c37118::is_live(data)) {
    Recording recording = open_recording(data, {}, options);
    if (!recording.source().layout().is_live) return recording;
  }
  throw InputError(data + ": a live stream has no end. Record it first: gridid convert " + data +
                   " --duration 10min -o FILE.csv");
}

}  // namespace gridid
