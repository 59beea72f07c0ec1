#pragma once

#include <string>
#include <vector>

#include "screen/relations.hpp"

namespace gridid::screen {

struct ClockError {
  std::string bus;
  int lateness = 0;  ///< 1 if a row holds the values of the instant before, -1 if of the next
};

/// The buses whose voltage follows another's more closely when it is moved by a sample, the
/// clearest first. Either of such a pair may be at fault, so each is only a lead. `excerpt` holds
/// consecutive samples.
[[nodiscard]] std::vector<ClockError> suspect_clocks(const Matrix& excerpt,
                                                     const Relations& relations,
                                                     const recording::SampleLayout& layout);

}  // namespace gridid::screen
