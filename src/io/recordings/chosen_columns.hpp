#pragma once

#include <vector>

#include "io/recordings/phasor_columns.hpp"
#include "io/recordings/signal_roles.hpp"

namespace gridid::io {

/// The roles that a site file's `columns` give, one for each signal. Throws InputError.
[[nodiscard]] std::vector<Role> chosen_roles(const Signals& signals, const FileRules& rules);

}  // namespace gridid::io
