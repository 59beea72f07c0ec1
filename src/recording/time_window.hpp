#pragma once

#include <memory>
#include <optional>

#include "recording/sample_source.hpp"

namespace gridid::recording {

/// The samples of `whole` whose time lies in [from, to).
[[nodiscard]] std::shared_ptr<const SampleSource> make_time_window(
    std::shared_ptr<const SampleSource> whole, std::optional<double> from,
    std::optional<double> to);

}  // namespace gridid::recording
