#pragma once

#include <cstddef>
#include <functional>

namespace gridid::linalg {

/// Calls `work` for 0 to `count` on so many threads, and throws what the first of them threw.
void share_out(std::size_t count, int threads, const std::function<void(std::size_t)>& work);

}  // namespace gridid::linalg
