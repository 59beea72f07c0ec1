#pragma once

#include <optional>

#include "screen/relations.hpp"

namespace gridid::screen {

/// Combinations of samples with white noise, one column a channel, and without their mean.
struct Variations {
  Matrix rows;
  Index samples = 0;
};

/// The mixtures of channels in which the `other` samples differ from the grid of the `own` ones,
/// one column each. Empty if those grids have too little in common to tell.
///
/// Switches, taps and banks that stand otherwise change Y by a matrix of low rank. So what the own
/// relations leave of the other samples is noise but for a few signals, and any combination of
/// samples in which those cancel obeys the own Y.
[[nodiscard]] std::optional<Matrix> mixtures_of_change(const Variations& own,
                                                       const Variations& other,
                                                       const Relations& relations);

}  // namespace gridid::screen
