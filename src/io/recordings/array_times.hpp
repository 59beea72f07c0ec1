#pragma once

#include <Eigen/Core>
#include <string>
#include <vector>

#include "gridid/recording.hpp"

// The times of NumPy and MATLAB files, as seconds since 1970. `place` is for messages. All throw
// InputError, and add what they assume to `notices`.
namespace gridid::io {

enum class TimeNumbers { real, single, whole };

/// Real numbers are seconds, and the size of whole ones tells their unit.
[[nodiscard]] Eigen::VectorXd times_from_numbers(const Eigen::VectorXd& numbers, TimeNumbers kind,
                                                 const std::string& place, ReadOptions options,
                                                 std::vector<std::string>& notices);

/// From seconds by the face of a clock, as a datetime64 has them.
[[nodiscard]] Eigen::VectorXd times_from_faces(const Eigen::VectorXd& faces,
                                               const std::string& place, const ReadOptions& options,
                                               std::vector<std::string>& notices);

[[nodiscard]] Eigen::VectorXd times_from_text(const std::vector<std::string>& texts,
                                              const std::string& place, const ReadOptions& options,
                                              std::vector<std::string>& notices);

}  // namespace gridid::io
