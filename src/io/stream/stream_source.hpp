#pragma once

#include <memory>
#include <string>

#include "gridid/stream.hpp"
#include "recording/sample_source.hpp"

namespace gridid::io::c37118 {

/// A live stream, a saved one or a capture; null if `data` is none of them. With `all_channels`
/// the layout has no nodes, and a channel for every phasor.
[[nodiscard]] std::shared_ptr<const SampleSource> open_stream(const std::string& data,
                                                              const StreamOptions& options,
                                                              bool all_channels = false);

}  // namespace gridid::io::c37118
