#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "gridid/model.hpp"

namespace gridid::screen {

/// What the screening found of one channel. Shares are of the stretch that was used.
struct ChannelFindings {
  Node node;  ///< the one that it measures, which differs from its name if phases were swapped
  Quantity quantity = Quantity::voltage;
  double missing = 0;  ///< without a reading, or with a frozen one
  double filled = 0;   ///< of the samples kept; these tell nothing new
  std::size_t spikes = 0;
  std::string problem{};    ///< as in Sensor, or `faulty` if it cannot be corrected
  bool is_checked = false;  ///< for its wiring
};

struct Findings {
  std::vector<ChannelFindings> channels;
  std::vector<std::string> notices;  ///< what was corrected, left out or not checked
  std::vector<std::string> faults;   ///< what cannot be corrected, each with its remedy
  double persistence = 1;            ///< for so many samples, the errors stay the same
};

/// Adds the gaps, spikes and problems of each sensor.
void add_findings(const Findings& findings, std::vector<Sensor>& sensors);

/// Completes the model's sensors, and widens the standard errors of the branches next to a channel
/// that was partly filled in, and all if the errors persist.
void add_findings(const Findings& findings, Model& model);

}  // namespace gridid::screen
