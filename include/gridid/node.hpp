#pragma once

#include <string>

namespace gridid {

/// One phase of a bus.
struct Node {
  std::string bus;
  int phase = 1;  ///< 1, 2 or 3

  [[nodiscard]] std::string name() const { return bus + '.' + std::to_string(phase); }
  friend bool operator==(const Node&, const Node&) = default;
};

/// What is measured at a node.
enum class Quantity { voltage, injection };

}  // namespace gridid
