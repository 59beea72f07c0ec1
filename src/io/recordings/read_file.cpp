#include "io/recordings/read_file.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <fstream>

#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/comtrade/waveforms.hpp"
#include "io/containers/parquet.hpp"
#include "io/containers/scratch_file.hpp"
#include "io/containers/workbook.hpp"
#include "io/models/matlab.hpp"
#include "io/recordings/npz_array.hpp"
#include "io/recordings/recording_npz.hpp"
#include "io/stream/live_feed.hpp"
#include "io/stream/stream_source.hpp"
#include "io/tables/table_signals.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/standard_input.hpp"

namespace gridid::io {
namespace {

bool is_site(const std::filesystem::path& path) {
  return base::ascii_lowercase(path.extension().string()) == ".toml";
}

/// gzip, zip, Parquet, MATLAB and captures can only be read once they are whole.
bool comes_line_by_line(std::string_view start) {
  const auto starts_with = [&](std::string_view mark) { return start.starts_with(mark); };
  return std::ranges::none_of(
      std::initializer_list<std::string_view>{"\x1F\x8B", "PK\3\4", "PAR1", "MATL", "\xA1\xB2",
                                              "\xD4\xC3", "\x4D\x3C", "\n\r\r\n"},
      starts_with);
}

std::string first_bytes(const std::string& data) {
  std::string start(4, '\0');
  std::error_code absent;
  if (std::filesystem::is_regular_file(data, absent))
    std::ifstream(data, std::ios::binary).read(start.data(), 4);
  return start;
}

Signals comtrade_signals(const InputFile& settings, const InputFile& data,
                         const ReadOptions& options, bool as_they_stand) {
  Comtrade record = read_comtrade(settings, data, options);
  return as_they_stand ? analog_signals(std::move(record))
                       : with_phasors_for_waveforms(std::move(record));
}

/// The one table or COMTRADE record of a zip file.
Signals zipped_signals(const ZipArchive& archive, const std::string& data,
                       const ReadOptions& options, bool as_they_stand) {
  std::vector<std::string> names = archive.names();
  std::erase_if(names, [](const std::string& name) {
    return name.starts_with("__MACOSX/") || name.ends_with(".DS_Store");
  });
  const auto with_ending = [&](std::initializer_list<std::string_view> endings) {
    std::vector<std::string> found;
    std::ranges::copy_if(names, std::back_inserter(found), [&](const std::string& name) {
      return std::ranges::count(endings, base::ascii_lowercase(
                                             std::filesystem::path(name).extension().string())) > 0;
    });
    return found;
  };
  std::vector<std::string> found = with_ending({".csv", ".tsv", ".gz", ".cfg", ".cff"});
  if (found.empty()) found = with_ending({".txt", ".dat", ""});
  const std::vector<std::string> samples = with_ending({".dat"});
  const bool has_two_parts = !with_ending({".cfg"}).empty();
  if (found.size() != 1 || (has_two_parts && samples.size() != 1)) {
    throw InputError(
        fmt::format("{}: it holds {}, not one table or COMTRADE record. Unpack it; for several "
                    "files, gridid check FOLDER "
                    "drafts a site file",
                    data, names.empty() ? "nothing" : listed(names)));
  }
  const auto unpacked = [&](const std::string& name) {
    ScratchFile file(data + '/' + name);
    archive.unpack(name, [&](std::string_view piece) { file.write(piece); });
    std::erase(names, name);
    return std::move(file).finish();
  };
  const InputFile first = unpacked(found.front());
  Signals signals = has_two_parts || base::ascii_lowercase(first.name).ends_with(".cff")
                        ? comtrade_signals(first, has_two_parts ? unpacked(samples.front()) : first,
                                           options, as_they_stand)
                        : read_csv_signals(first, options);
  if (!names.empty())
    signals.notices.push_back(fmt::format("left out of {}: {}", data, listed(names)));
  return signals;
}

/// Arrays have a zip file's start too, and on standard input no name that tells.
bool holds_arrays(const std::string& data) {
  return is_npz(data) || (first_bytes(data) == "PK\3\4" &&
                          ZipArchive(data, "Copy the file again").has("nodes.npy"));
}

Signals signals_in(const std::string& data, const ReadOptions& options, const StreamOptions& stream,
                   bool as_they_stand) {
  if (std::optional<Signals> signals = c37118::open_stream(data, stream))
    return std::move(*signals);
  if (is_comtrade(data)) {
    const auto [settings, samples] = comtrade_files(data);
    return comtrade_signals(settings, samples, options, as_they_stand);
  }
  const std::string start = first_bytes(data);
  if (start == "PAR1") return read_csv_signals(unpack_parquet(data), options);
  if (start == "\xD0\xCF\x11\xE0")
    throw InputError(data +
                     ": this is an .xls workbook, or one with a password. Save it as .xlsx or CSV");
  if (start != "PK\3\4") return read_csv_signals({data}, options);
  const ZipArchive archive(data, "Copy the file again, or unpack it");
  if (!is_workbook(archive)) return zipped_signals(archive, data, options, as_they_stand);
  std::vector<std::string> notices;
  Signals signals = read_csv_signals(unpack_workbook(archive, data, notices), options);
  std::ranges::copy(notices, std::back_inserter(signals.notices));
  return signals;
}

}  // namespace

std::string problem_with(const ReadOptions& options) {
  const auto is_none_of = [](const std::string& given,
                             std::initializer_list<std::string_view> words) {
    return !given.empty() && std::ranges::count(words, given) == 0;
  };
  if (is_none_of(options.decimal, {"point", "comma"})) return "decimal must be point or comma";
  if (is_none_of(options.date_order, {"dmy", "mdy"})) return "the date order must be dmy or mdy";
  if (is_none_of(options.time_unit, {"s", "ms", "us", "ns", "excel", "ticks", "filetime"}))
    return "the time unit must be s, ms, us, ns, excel, ticks or filetime";
  if (is_none_of(options.power_unit, {"W", "kW", "Wh", "kWh"}))
    return "the power unit must be W, kW, Wh or kWh";
  return is_none_of(options.angles, {"deg", "rad"}) ? "angles must be deg or rad" : "";
}

std::shared_ptr<const SampleSource> open_file(const std::string& data, const FileRules& rules,
                                              const StreamOptions& stream) {
  if (holds_arrays(data)) return open_recording_npz(data, rules.reading);
  if (is_mat(data)) return open_recording_mat(data, rules.reading);
  const bool names_parts = std::ranges::any_of(
      rules.columns, [](const auto& entry) { return entry.first.find('_') != std::string::npos; });
  return as_phasors(signals_in(data, rules.reading, stream, names_parts), rules);
}

std::optional<Signals> read_signals(const std::string& data, const ReadOptions& options,
                                    const StreamOptions& stream) {
  if (const std::string problem = problem_with(options); !problem.empty())
    throw InputError(problem);
  if (is_site(data) || holds_arrays(data) || is_mat(data)) return std::nullopt;
  if (data != standard_input::kArgument) return signals_in(data, options, stream, true);
  const std::string_view start = standard_input::peek(stream.stop);
  if (start.starts_with(c37118::kSync)) return c37118::open_stream(data, stream);
  if (!comes_line_by_line(start)) return std::nullopt;
  return read_live_csv_signals(stream.stop, options);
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
  std::optional<io::Signals> coming = io::read_signals(data, reading, options);
  if (!coming) return read_recording(data, reading);
  return Recording(io::as_phasors(std::move(*coming), io::FileRules{reading}));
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
