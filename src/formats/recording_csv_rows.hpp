#pragma once

#include "formats/line_reader.hpp"
#include "formats/recording_csv_header.hpp"
#include "recording/sample_source.hpp"

namespace gridid {

/// One sample for each line that is not blank. Throws InputError.
[[nodiscard]] SampleBlock parse_recording_rows(const Lines& lines, const RecordingHeader& header);

}  // namespace gridid
