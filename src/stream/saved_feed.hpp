#pragma once

#include <filesystem>
#include <memory>

#include "stream/aligner.hpp"

namespace gridid::c37118 {

/// The bytes of a saved stream or of a packet capture. Null if the file is neither.
[[nodiscard]] std::unique_ptr<Feed> open_saved_feed(const std::filesystem::path& path);

}  // namespace gridid::c37118
