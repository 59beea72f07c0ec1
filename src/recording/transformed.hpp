#pragma once

#include <functional>
#include <memory>

#include "recording/sample_source.hpp"

namespace gridid::recording {

/// The samples of `source` under another layout, each block as `transform` makes it. That may run
/// on several threads at once.
[[nodiscard]] std::shared_ptr<const SampleSource> transformed(
    std::shared_ptr<const SampleSource> source, SampleLayout layout,
    std::function<SampleBlock(SampleBlock)> transform);

}  // namespace gridid::recording
