#pragma once

#include <memory>

#include "recording/sample_source.hpp"

namespace gridid::recording {

/// Where some voltages are between phases, no bus keeps its zero sequence. Where some are only of
/// the positive sequence, each bus keeps that alone, as its phase 1. Either way the channels still
/// obey I = Y V on transposed lines, and on three wires nothing is lost. Any other source is
/// returned as it is. Throws InputError.
[[nodiscard]] std::shared_ptr<const SampleSource> in_common_terms(
    std::shared_ptr<const SampleSource> source);

}  // namespace gridid::recording
