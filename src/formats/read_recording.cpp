#include "formats/npz_array.hpp"
#include "formats/recording_csv.hpp"
#include "formats/recording_npz.hpp"
#include "gridid/error.hpp"
#include "gridid/recording.hpp"
#include "gridid/stream.hpp"
#include "stream/live_feed.hpp"
#include "stream/stream_source.hpp"

namespace gridid {

Recording open_recording(const std::string& data, const StreamOptions& options,
                         const ReadOptions&) {
  if (auto stream = c37118::open_stream(data, options)) return Recording(std::move(stream));
  return Recording(is_npz(data) ? open_recording_npz(data) : open_recording_csv(data));
}

Recording read_recording(const std::filesystem::path& path, const ReadOptions&) {
  const std::string data = path.string();
  if (c37118::is_live(data)) {
    throw InputError(data + ": a live stream has no end. Record it first: gridid convert " + data +
                     " --duration 10min -o FILE.csv");
  }
  return open_recording(data, {});
}

}  // namespace gridid
