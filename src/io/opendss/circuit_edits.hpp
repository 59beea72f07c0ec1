#pragma once

#include <filesystem>
#include <string>

#include "track/meter_update.hpp"

namespace gridid::io {

/// Commands that make these corrections, when they are run after the circuit. Throws InputError.
[[nodiscard]] std::string format_circuit_edits(const std::filesystem::path& master,
                                               const track::Corrections& corrections);

}  // namespace gridid::io
