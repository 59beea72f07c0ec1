#pragma once

#include <atomic>

#include "gridid/recording.hpp"
#include "io/recordings/signals.hpp"
#include "io/text/line_reader.hpp"

namespace gridid::io {

/// A CSV of any layout, which may be gzip-compressed. Throws InputError.
[[nodiscard]] Signals read_csv_signals(const InputFile& file, const ReadOptions& options);

/// One with a row for each instant on standard input, as its rows come.
[[nodiscard]] Signals read_live_csv_signals(const std::atomic<bool>* stop,
                                            const ReadOptions& options);

}  // namespace gridid::io
