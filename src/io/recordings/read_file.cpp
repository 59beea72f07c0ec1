#include "io/recordings/read_file.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/models/matlab.hpp"
#include "io/recordings/comtrade.hpp"
#include "io/recordings/npz_array.hpp"
#include "io/recordings/recording_csv.hpp"
#include "io/recordings/recording_npz.hpp"
#include "io/recordings/waveforms.hpp"
#include "io/stream/live_feed.hpp"
#include "io/stream/saved_feed.hpp"
#include "io/stream/stream_source.hpp"
#include "io/text/standard_input.hpp"

namespace gridid::io {
namespace {

bool is_site(const std::filesystem::path& path) {
  return base::ascii_lowercase(path.extension().string()) == ".toml";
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

}  // namespace gridid::io

namespace gridid {

Recording open_recording(const std::string& data, const StreamOptions& options,
                         const ReadOptions& reading) {
  if (const std::string problem = io::problem_with(reading); !problem.empty())
    throw InputError(problem);
  if (io::is_site(data)) return Recording(io::open_site(data, reading, options));
  if (data != io::standard_input::kArgument)
    return Recording(io::open_file(data, {reading}, options));
  const std::string_view start = io::standard_input::peek(options.stop);
  if (start.starts_with(io::c37118::kSync))
    return Recording(io::c37118::open_stream(data, options));
  if (!io::comes_line_by_line(start)) return read_recording(data, reading);
  return Recording(io::as_phasors(io::read_live_csv_signals(options.stop, reading), {reading}));
}

Recording read_recording(const std::filesystem::path& path, const ReadOptions& options) {
  const std::string data =
      (path == io::standard_input::kArgument ? io::standard_input::keep() : path).string();
  if (!io::c37118::is_live(data)) {
    Recording recording = open_recording(data, {}, options);
    if (!recording.source().layout().is_live) return recording;
  }
  throw InputError(data + ": a live stream has no end. Record it first: gridid convert " + data +
                   " --duration 10min -o FILE.csv");
}

}  // namespace gridid
