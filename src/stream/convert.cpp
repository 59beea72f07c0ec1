#include <fmt/format.h>
#include <unistd.h>

#include <cmath>
#include <system_error>

#include "formats/recording_writer.hpp"
#include "gridid/error.hpp"
#include "gridid/stream.hpp"
#include "stream/live_feed.hpp"
#include "stream/notices.hpp"
#include "stream/stream_source.hpp"

namespace gridid {
namespace {

namespace fs = std::filesystem;

std::size_t copy_samples(const SampleSource& source, RecordingWriter& writer,
                         const ConvertOptions& options) {
  constexpr double kStampRounding = 1e-6;
  const std::string& name = source.layout().name;
  std::size_t count = 0;
  double first = 0;
  const auto reader = source.open();
  while (const std::optional<PendingBlock> pending = reader->next()) {
    if (c37118::stopped(options.stream) && !c37118::is_live(name)) break;
    const SampleBlock block = pending->decode();
    for (Eigen::Index t = 0; t < block.values.rows(); ++t) {
      const double time = block.times(t);
      if (count == 0) first = time;
      if (options.duration && std::isnan(time)) {
        throw InputError(name + ": a sample has no time. Limit the number of samples instead");
      }
      if (options.duration && time - first >= *options.duration - kStampRounding) return count;
      writer.write(time, block.values.row(t));
      if (++count == options.samples) return count;
    }
  }
  if (c37118::stopped(options.stream) && !c37118::is_live(name)) {
    throw OutputError(name + ": interrupted, so nothing was written");
  }
  return count;
}

}  // namespace

std::size_t convert(const std::string& data, const fs::path& out, const ConvertOptions& options) {
  std::error_code ignored;
  if (fs::equivalent(data, out, ignored)) {
    throw OutputError(out.string() + ": is the input. Choose another name");
  }
  if (fs::exists(out, ignored) && !fs::is_regular_file(out, ignored)) {
    throw OutputError(out.string() + ": is not a regular file. Name a .csv file");
  }
  const auto stream = c37118::open_stream(data, options.stream, options.all_channels);
  const Recording recording = stream ? Recording(stream) : read_recording(data);
  const fs::path draft =
      out.parent_path() / fmt::format(".{}.{}", getpid(), out.filename().string());
  try {
    const auto writer = open_csv_writer(draft, recording.source().layout());
    const std::size_t count = copy_samples(recording.source(), *writer, options);
    if (count == 0) throw InputError(data + ": no sample came, so nothing was written");
    writer->finish();
    fs::rename(draft, out);
    return count;
  } catch (const std::system_error& error) {
    fs::remove(draft, ignored);
    throw OutputError(out.string() + ": " + error.code().message() + ". Choose another place");
  } catch (...) {
    fs::remove(draft, ignored);
    throw;
  }
}

}  // namespace gridid
