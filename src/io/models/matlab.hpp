#pragma once

#include <filesystem>
#include <memory>

#include "gridid/model.hpp"
#include "gridid/recording.hpp"
#include "recording/sample_source.hpp"

namespace gridid::io {

[[nodiscard]] bool is_mat(const std::filesystem::path& path);

/// The variables `nodes`, `v`, `i` and perhaps `time`, as in an `.npz`. Throws InputError.
[[nodiscard]] std::shared_ptr<const SampleSource> open_recording_mat(
    const std::filesystem::path& path, const ReadOptions& options);

/// Throws std::system_error.
void write_model_mat(const Model& model, const std::filesystem::path& path);

}  // namespace gridid::io
