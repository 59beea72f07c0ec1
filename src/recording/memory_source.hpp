#pragma once

#include <Eigen/Core>
#include <memory>
#include <string>
#include <vector>

#include "recording/sample_source.hpp"

namespace gridid::recording {

/// All samples as one block, with a column for each of the layout's channels.
[[nodiscard]] std::shared_ptr<const SampleSource> make_memory_source(SampleLayout layout,
                                                                     SampleBlock samples);

/// One column a node. `times` may be empty. Throws InputError.
[[nodiscard]] std::shared_ptr<const SampleSource> make_memory_source(
    std::vector<Node> nodes, Eigen::MatrixXcd voltages, Eigen::MatrixXcd currents,
    Eigen::VectorXd times, const std::string& name = "recording");

/// Throws InputError for more numbers than a recording may hold in memory.
void check_fits_memory(const std::string& name, double numbers);

/// Throws InputError if they would not fit in memory.
[[nodiscard]] SampleBlock read_whole(const SampleSource& source);

}  // namespace gridid::recording
