#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "gridid/recording.hpp"
#include "io/recordings/signals.hpp"

// IEEE C37.111, of 1991, 1999 and 2013.
namespace gridid::io {

struct Comtrade {
  Signals signals;  ///< the analog channels as the file scales them
  /// Their times from the first whole second, with digits that seconds since 1970 have no room for.
  Eigen::VectorXd fine_times;
  double second = 0;
  double hertz = 0;
  std::vector<std::string> phases;  ///< of each channel, as stated
  std::vector<double> skews;        ///< likewise, in seconds
};

/// By its name, or for a `.dat` by the `.cfg` beside it.
[[nodiscard]] bool is_comtrade(const std::filesystem::path& path);

/// Throws InputError.
[[nodiscard]] Comtrade read_comtrade(const std::filesystem::path& path, const ReadOptions& options);

}  // namespace gridid::io
