#pragma once

#include <memory>
#include <string>

#include "io/stream/aligner.hpp"

namespace gridid::io::c37118 {

[[nodiscard]] bool is_live(const std::string& data);

/// Connects to the addresses, and returns when `aligner` has the columns of each. Throws
/// InputError if one does not answer.
[[nodiscard]] std::unique_ptr<Feed> open_live_feed(const std::string& addresses,
                                                   const StreamOptions& options, Aligner& aligner);

}  // namespace gridid::io::c37118
