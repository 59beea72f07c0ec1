#pragma once

#include <cstddef>
#include <string>
#include <vector>

namespace gridid {

enum class OperationKind { tap, capacitor, switching };

/// A device that moved during a recording.
struct Operation {
  std::size_t sample = 0;  ///< the first after it, counted from 0
  double time = 0;         ///< of that sample, in seconds since 1970; NaN if unknown
  std::string from;
  std::string to;  ///< empty for a capacitor
  OperationKind kind = OperationKind::tap;
  std::vector<int> phases{};
  int steps = 1;  ///< above 0 if the voltage at `to` was raised, or something was switched in
};

}  // namespace gridid
