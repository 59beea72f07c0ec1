#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "gridid/node.hpp"

// The one grammar of what people and instruments call a channel, in any format.
namespace gridid::io {

/// Partners are neighbours, so that `part ^ 1` is the other half of a phasor.
enum Part : unsigned { kReal, kImaginary, kMagnitude, kAngle };

enum class Conductor { unnamed, phase, between_phases, sequence, neutral };

struct PhaseName {
  Conductor conductor = Conductor::unnamed;
  /// Of a phase: a digit or a small letter. Only the other names tell whether `b` is blue.
  /// Between phases, the digit of the leading one; of the positive sequence, 1.
  char letter = 0;
  bool is_reversed = false;  ///< between phases, as in `BA`
};

struct ChannelName {
  std::string bus{};  ///< all that comes before the rest; it may be empty
  Quantity quantity = Quantity::voltage;
  PhaseName phase{};
  std::optional<Part> part{};    ///< unset for a whole phasor, a waveform or a bare magnitude
  std::string unit{};            ///< as written, or as a word such as `kv` or `deg` implies
  bool may_be_sequence = false;  ///< like `V1`, which can also be the positive sequence
};

/// Reads such as `632.1.v_re`, `pump A V mag (kV)`, `L1-Ang [Deg]`, `IAWPM` and `VAngle2`.
[[nodiscard]] std::optional<ChannelName> parse_channel_name(std::string_view name);

/// Reads a phase that stands alone, such as `L2`, `R` or `AB`.
[[nodiscard]] PhaseName parse_phase_name(std::string_view name);

/// Whether it is so like a plain recording's column that to ignore it could turn a load into none.
[[nodiscard]] bool resembles_phasor_column(std::string_view name);

}  // namespace gridid::io
