#pragma once

#include <optional>
#include <string>
#include <vector>

#include "recording/compressed.hpp"
#include "recording/excerpt.hpp"
#include "screen/findings.hpp"

namespace gridid::screen {

struct ScreenedRecording {
  recording::CompressedRecording data;
  Findings findings;
  recording::Excerpt excerpt{};  ///< as read
};

/// As `compress`, for a recording from the field: it fills gaps, replaces spikes, corrects the
/// wiring, and gives rows that obey the arrangement of its longest stretch. A clean recording comes
/// out as from `compress`. The result does not depend on `threads`.
///
/// Throws InputError. Faults that cannot be corrected are only listed, and spoil `data`.
[[nodiscard]] ScreenedRecording inspect(const Recording& recording, int threads,
                                        const Progress& progress,
                                        const std::optional<std::string>& source_bus = {},
                                        Rest rest = Rest::at_mean);

/// As `inspect`, but throws UnidentifiableError for a fault that cannot be corrected.
[[nodiscard]] ScreenedRecording screen(const Recording& recording, int threads,
                                       const Progress& progress,
                                       const std::optional<std::string>& source_bus = {},
                                       Rest rest = Rest::at_mean);

}  // namespace gridid::screen
