#pragma once

#include <memory>
#include <string>
#include <vector>

#include "recording/sample_source.hpp"

// Recordings of single devices, joined by their time stamps.
namespace gridid::recording {

/// Stamps that differ by this share of a step or less are of one instant.
inline constexpr double kJitter = 0.3;

/// The median of the steps between different times, or 0 if there is none.
[[nodiscard]] double usual_step(std::vector<double> times);

/// Adds a channel of a part, times a factor, to a channel of the whole.
struct Wire {
  Eigen::Index from = 0;
  Eigen::Index to = 0;
  double factor = 1;
};

/// One file or stream.
struct DevicePart {
  std::shared_ptr<const SampleSource> source;
  std::vector<Wire> wires{};
};

struct JoinedDevice {
  std::string name;
  std::vector<DevicePart> parts;  ///< in any order
  double time_offset = 0;         ///< added to its stamps
};

/// A channel is missing unless all its `terms` have come. Instants that one device alone has are
/// left out, and so are those between the samples of a slower one. Throws InputError.
[[nodiscard]] std::shared_ptr<const SampleSource> join_devices(SampleLayout layout,
                                                               std::vector<int> terms,
                                                               std::vector<JoinedDevice> devices);

}  // namespace gridid::recording
