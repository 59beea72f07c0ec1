#pragma once

#include <Eigen/Core>
#include <memory>
#include <string>
#include <vector>

#include "recording/sample_source.hpp"

namespace gridid::io {

/// A table in memory, whose columns are named as a file's are. Each is of the kind `real`,
/// `complex` or `text`. As among arrays, a current of zeros injects nothing. Throws InputError.
[[nodiscard]] std::shared_ptr<const SampleSource> open_frame(const std::vector<std::string>& names,
                                                             const std::vector<std::string>& kinds,
                                                             const Eigen::MatrixXcd& values,
                                                             Eigen::VectorXd times);

}  // namespace gridid::io
