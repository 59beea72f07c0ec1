#pragma once

namespace gridid::io {

/// The address of a function of the DSS C-API, which is loaded at the first call and then stays.
/// Throws InputError, which says how to get the engine.
[[nodiscard]] void* engine_symbol(const char* name);

}  // namespace gridid::io
