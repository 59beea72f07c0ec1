#pragma once

#include <Eigen/Core>
#include <filesystem>
#include <memory>

#include "recording/sample_source.hpp"

namespace gridid::io {

/// Streams a recording to a file in constant memory. Throws std::system_error.
class RecordingWriter {
 public:
  virtual ~RecordingWriter() = default;
  /// One instant: seconds since 1970, and a value for each channel. NaN is missing in both.
  virtual void write(double time, const Eigen::RowVectorXcd& phasors) = 0;
  /// The file is whole only after this.
  virtual void finish() = 0;
};

/// CSV in digits that read back exactly, compressed if the name ends in `.gz`. A layout without
/// nodes is written under the labels of its channels.
[[nodiscard]] std::unique_ptr<RecordingWriter> open_csv_writer(
    const std::filesystem::path& path, const recording::SampleLayout& layout);
/// Until it is finished, it keeps its arrays in files beside `path`.
[[nodiscard]] std::unique_ptr<RecordingWriter> open_npz_writer(
    const std::filesystem::path& path, const recording::SampleLayout& layout);

}  // namespace gridid::io
