#pragma once

#include <filesystem>
#include <memory>

#include "io/recordings/recording_writer.hpp"

namespace gridid::io {

/// Writes what a smart meter at each bus with a current would: means over so many `samples`, each
/// `step` seconds long. Only the terminals of the `head` and of meters with several are labelled.
[[nodiscard]] std::unique_ptr<RecordingWriter> open_meter_writer(
    const std::filesystem::path& path, const recording::SampleLayout& layout,
    const std::string& head, int samples, double step);

}  // namespace gridid::io
