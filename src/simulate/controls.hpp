#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "gridid/operation.hpp"
#include "io/opendss/engine.hpp"

namespace gridid::simulation {

/// Sets a circuit's own controls to work, and notes what they move.
class Controls {
 public:
  /// Throws InputError if it has none.
  explicit Controls(io::Engine& engine);

  /// Call it after each solution. Returns whether anything moved. What does before the first
  /// sample is no operation.
  bool look(std::size_t sample, double time);

  [[nodiscard]] const std::vector<Operation>& operations() const { return operations_; }

 private:
  struct Device {
    std::string element;
    Operation step;
    double size = 1;  ///< of one step, in its position
    double position = 0;
  };

  [[nodiscard]] double position_of(const Device& device) const;

  io::Engine& engine_;
  std::vector<Device> devices_;
  std::vector<Operation> operations_;
};

}  // namespace gridid::simulation
