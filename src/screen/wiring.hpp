#pragma once

#include <string>
#include <vector>

#include "screen/relations.hpp"

namespace gridid::screen {

/// How a channel is really connected.
struct Connection {
  std::size_t node = 0;  ///< the one that it measures
  bool is_reversed = false;
  bool is_faulty = false;  ///< in a way that cannot be corrected
  bool is_checked = true;  ///< false for a current that does not vary enough on its own
};

struct Wiring {
  std::vector<Connection> connections;  ///< by channel
  std::vector<std::string> faults;      ///< those that cannot be corrected, each with its remedy
};

/// Finds swapped phases, reversed sensors and wrong scales.
///
/// Voltages are held against those of other buses. Currents are held against reciprocity: if an
/// ampere at a node takes b amperes from the source, whose voltages are v, then the node's voltage
/// at no load is -b.v, through any transformers and whatever the node draws or generates.
[[nodiscard]] Wiring check_wiring(const Relations& relations,
                                  const recording::SampleLayout& layout);

}  // namespace gridid::screen
