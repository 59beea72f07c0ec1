#pragma once

#include <filesystem>
#include <memory>

#include "gridid/recording.hpp"
#include "recording/sample_source.hpp"

namespace gridid::io {

/// Opens an archive of `nodes`, `v`, `i` and optionally `time`. Throws InputError.
[[nodiscard]] std::shared_ptr<const SampleSource> open_recording_npz(
    const std::filesystem::path& path, const ReadOptions& options);

}  // namespace gridid::io
