#pragma once

#include "recording/compressed.hpp"

namespace gridid::recording {

/// The nodes that have a current.
[[nodiscard]] std::vector<Eigen::Index> injecting_nodes(const CompressedRecording& data);

/// The recording on at most so many combinations of its rows: those in which the currents vary
/// most. They hold most of every drop and little of the noise, and every relation between channels
/// holds on them too.
[[nodiscard]] CompressedRecording leading_rows(const CompressedRecording& data, Eigen::Index rows);

}  // namespace gridid::recording
