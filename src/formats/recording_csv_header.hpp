#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "recording/sample_source.hpp"

namespace gridid {

/// Where a phasor's two cells are in a row.
struct ColumnPair {
  std::size_t first = 0;   ///< real part, or magnitude
  std::size_t second = 0;  ///< imaginary part, or angle in degrees
  bool polar = false;
};

enum class ColumnRole { phasor, time, ignored };

/// What the header of a CSV recording says.
struct RecordingHeader {
  SampleLayout layout;
  char separator = ',';
  std::vector<std::string> names;  ///< of each column
  std::vector<ColumnRole> roles;   ///< of each column
  std::vector<ColumnPair> pairs;   ///< of each channel of `layout`
};

/// Nodes come in the order of their first columns. Throws InputError.
[[nodiscard]] RecordingHeader parse_recording_header(std::string_view text, const std::string& file,
                                                     std::size_t line);

}  // namespace gridid
