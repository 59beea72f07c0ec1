#include "formats/npz_array.hpp"
#include "formats/recording_csv.hpp"
#include "formats/recording_npz.hpp"
#include "gridid/recording.hpp"

namespace gridid {

Recording read_recording(const std::filesystem::path& path) {
  return Recording(is_npz(path) ? open_recording_npz(path) : open_recording_csv(path));
}

}  // namespace gridid
