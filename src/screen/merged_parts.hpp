#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "screen/digest.hpp"

namespace gridid::screen {

/// The digests of a recording's parts, merged as far as they show the same grid.
struct MergedParts {
  std::vector<Digest> grids;      ///< the few with most samples, the longest first
  std::optional<Digest> whole{};  ///< of all parts, if there are several grids
  std::size_t grid_count = 1;

  /// Throws as `merge`.
  void add(const MergedParts& later);

  /// The grid with most samples, or the whole if the sensors only drift. A notice says which.
  [[nodiscard]] Digest chosen() &&;
};

}  // namespace gridid::screen
