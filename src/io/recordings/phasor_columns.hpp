#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "gridid/recording.hpp"
#include "io/recordings/signals.hpp"
#include "recording/sample_source.hpp"

namespace gridid::io {

/// What is known of a file beside what it says itself.
struct FileRules {
  ReadOptions reading{};
  std::string bus{};  ///< of the columns that name none; the file's own name if empty
  /// From `1.v_mag` and the like, or `1.v` for a whole phasor, to a column. No others are used.
  std::map<std::string, std::string> columns{};
  bool is_device = false;       ///< one of several, so a current needs no voltage beside it
  std::string station{};        ///< whose signals `columns` means
  bool scales_voltage = false;  ///< so that it may be per unit
  bool scales_current = false;
};

/// Where a phasor's two numbers are, and their factors to volts, amperes and radians.
struct ColumnPair {
  std::size_t first = 0;   ///< real part, or magnitude
  std::size_t second = 0;  ///< imaginary part, or angle
  bool is_polar = false;
  double first_scale = 1;
  double second_scale = 1;
};

struct PhasorColumns {
  recording::SampleLayout layout;  ///< its nodes come in the order of their first columns
  std::vector<ColumnPair> pairs;   ///< of each channel
};

/// Each signal is in a pair, or named in a notice, or passed over by the rules' own `columns`.
/// Throws InputError.
[[nodiscard]] PhasorColumns pair_columns(const Signals& signals, const FileRules& rules);

/// In order of time, and each row once. Throws InputError.
[[nodiscard]] std::shared_ptr<const SampleSource> as_phasors(Signals signals,
                                                             PhasorColumns columns);
[[nodiscard]] std::shared_ptr<const SampleSource> as_phasors(Signals signals,
                                                             const FileRules& rules);

}  // namespace gridid::io
