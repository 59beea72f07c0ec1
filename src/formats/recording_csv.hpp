#pragma once

#include <filesystem>
#include <memory>

#include "recording/sample_source.hpp"

namespace gridid {

/// A CSV recording, plain or gzip-compressed. Reads only the header. Throws InputError.
[[nodiscard]] std::shared_ptr<const SampleSource> open_recording_csv(
    const std::filesystem::path& path);

}  // namespace gridid
