#pragma once

#include <optional>
#include <string>
#include <vector>

#include "io/recordings/signals.hpp"
#include "recording/sample_source.hpp"

// What each signal of a file is, which only all their names together tell.
namespace gridid::io {

/// Why a signal is part of no node's phasor.
enum class Omission { unknown, between_phases, sequence, neutral, no_angle, spare, empty };

struct Role {
  std::optional<Omission> omission = Omission::unknown;
  /// Of a signal that is used, `part` is set and the phase's letter is a digit. The bus is empty if
  /// the file names none.
  ChannelName name{};
  recording::Sense sense = recording::Sense::phase;
};

/// One for each signal. What it has to assume goes to `notices`. Throws InputError.
[[nodiscard]] std::vector<Role> roles_of(const Signals& signals, std::vector<std::string>& notices);

}  // namespace gridid::io
