#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/matrix.hpp"
#include "gridid/recording.hpp"
#include "io/recordings/signals.hpp"

namespace gridid::io {

struct AnalogScale {
  double factor = 1;
  double offset = 0;
  double skew = 0;     ///< in seconds
  double largest = 0;  ///< count
};

/// A status channel that says when the analog ones of a station are invalid.
struct InvalidityFlag {
  Index digital = 0;
  std::string name;
};

/// What a `.cfg` says.
struct ComtradeSettings {
  Signals signals{};  ///< the analog channels, without their values
  std::vector<AnalogScale> scales{};
  Index digitals = 0;
  std::vector<InvalidityFlag> flags{};
  double hertz = 0;
  std::vector<std::pair<double, Index>> rates{};  ///< each with its last sample
  double second = 0;                              ///< of the first sample, since 1970
  double fraction = 0;
  double tick = 1e-6;
  std::string type{};  ///< in small letters
};

/// Throws InputError.
[[nodiscard]] ComtradeSettings read_comtrade_settings(const std::string& file, std::string text,
                                                      const ReadOptions& options);

}  // namespace gridid::io
