#pragma once

#include <filesystem>
#include <utility>

#include "io/comtrade/settings.hpp"
#include "io/text/line_reader.hpp"

// IEEE C37.111, of 1991, 1999 and 2013.
namespace gridid::io {

struct Comtrade {
  ComtradeSettings settings;
  /// The analog channels as the file scales them. Their times count from `settings.second`, and so
  /// have digits that seconds since 1970 have no room for.
  SignalBlock samples;
};

/// By its name, or for a `.dat` by the `.cfg` beside it.
[[nodiscard]] bool is_comtrade(const std::filesystem::path& path);

/// The `.cfg` and the `.dat` of either, or a `.cff` twice.
[[nodiscard]] std::pair<InputFile, InputFile> comtrade_files(const std::filesystem::path& path);

/// Throws InputError.
[[nodiscard]] Comtrade read_comtrade(const InputFile& settings, const InputFile& data,
                                     const ReadOptions& options);

/// Its analog channels as they stand.
[[nodiscard]] Signals analog_signals(Comtrade record);

}  // namespace gridid::io
