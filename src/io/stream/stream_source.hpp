#pragma once

#include <optional>
#include <string>

#include "gridid/stream.hpp"
#include "io/recordings/signals.hpp"

namespace gridid::io::c37118 {

/// The phasors of a live stream, a saved one or a capture, as `STATION.NAME_re` and `_im`. Empty if
/// `data` is none of them. Throws InputError.
[[nodiscard]] std::optional<Signals> open_stream(const std::string& data,
                                                 const StreamOptions& options);

}  // namespace gridid::io::c37118
