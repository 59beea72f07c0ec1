#pragma once

#include <atomic>
#include <filesystem>

#include "gridid/recording.hpp"
#include "io/recordings/signals.hpp"

namespace gridid::io {

/// A table with a column for each signal, or with a row for each value. It may be gzip-compressed.
/// Throws InputError.
[[nodiscard]] Signals read_csv_signals(const std::filesystem::path& path,
                                       const ReadOptions& options);

/// The first kind on standard input, as its rows come.
[[nodiscard]] Signals read_live_csv_signals(const std::atomic<bool>* stop,
                                            const ReadOptions& options);

}  // namespace gridid::io
