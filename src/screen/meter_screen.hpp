#pragma once

#include <optional>
#include <string>

#include "gridid/meters.hpp"
#include "recording/meter_signals.hpp"

namespace gridid::screen {

struct MeterChoice {
  std::optional<double> from;
  std::optional<double> to;
  std::optional<std::string> head;  ///< found from the powers if unset
};

/// Leaves out the meters that cannot be used, finds the head, sets clocks right and fills gaps.
/// Throws InputError or UnidentifiableError, which do not name the readings.
[[nodiscard]] recording::MeterSignals screen_meters(const MeterReadings& readings,
                                                    const MeterChoice& choice);

}  // namespace gridid::screen
