#pragma once

#include <Eigen/Core>
#include <memory>
#include <vector>

#include "recording/sample_source.hpp"

namespace gridid {

/// Samples held in matrices, one column a node. Throws InputError.
[[nodiscard]] std::shared_ptr<const SampleSource> make_memory_source(std::vector<Node> nodes,
                                                                     Eigen::MatrixXcd voltages,
                                                                     Eigen::MatrixXcd currents);

}  // namespace gridid
