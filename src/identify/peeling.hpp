#pragma once

#include <cstddef>
#include <vector>

#include "gridid/identify.hpp"
#include "identify/buses.hpp"
#include "identify/link.hpp"
#include "identify/relation.hpp"

namespace gridid {

/// Takes the grid apart bus by bus. A bus whose branches are found hands its current on to its
/// neighbours, which makes the next leaf. Throws BadFitError if some current stays unexplained.
[[nodiscard]] Network peel(std::vector<Bus> buses, std::size_t source, Noise& noise, int threads,
                           const Progress& progress);

}  // namespace gridid
