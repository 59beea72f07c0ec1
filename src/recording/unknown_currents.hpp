#pragma once

#include <memory>
#include <string>
#include <vector>

#include "recording/sample_source.hpp"

namespace gridid::recording {

/// The source with the currents of these buses declared unknown, and read as 0. It refers to
/// `source`.
[[nodiscard]] std::shared_ptr<const SampleSource> with_unknown_currents(
    const SampleSource& source, const std::vector<std::string>& buses);

}  // namespace gridid::recording
