#pragma once

#include <filesystem>
#include <memory>

#include "io/stream/aligner.hpp"

namespace gridid::io::c37118 {

/// The bytes of a saved stream or of a packet capture. Null if the file is neither.
[[nodiscard]] std::unique_ptr<Feed> open_saved_feed(const std::filesystem::path& path);

}  // namespace gridid::io::c37118
