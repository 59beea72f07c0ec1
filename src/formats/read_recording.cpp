#include "formats/recording_csv.hpp"
#include "gridid/recording.hpp"

namespace gridid {

Recording read_recording(const std::filesystem::path& path) {
  return Recording(open_recording_csv(path));
}

}  // namespace gridid
