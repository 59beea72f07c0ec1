#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "gridid/model.hpp"
#include "recording/compressed.hpp"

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
  double drift = 0;         ///< as in Sensor
};

/// Where the taps and banks stand in the grid that the screened samples obey.
enum class Rest { at_mean, at_last };

/// A tap changer or a bank that moved, wherever it may be.
struct GearFindings {
  struct Move {
    std::size_t sample = 0;  ///< the first after it
    double time = 0;
    int steps = 0;
  };
  std::vector<Move> moves;
  double step = 1;           ///< by how much one changes its position
  double last_position = 0;  ///< over that of rest
};

/// A stretch in which the grid was arranged otherwise.
struct Interlude {
  struct Moment {
    std::size_t sample = 0;
    double time = 0;
  };
  Moment first;
  Moment after;               ///< its sample is 0 if the recording ends before it
  recording::Fold samples{};  ///< a few in a row, in which no gear moved
};

struct Findings {
  std::vector<ChannelFindings> channels;
  std::vector<std::string> notices;  ///< what was corrected, left out or not checked
  std::vector<std::string> faults;   ///< what cannot be corrected, each with its remedy
  double persistence = 1;            ///< for so many samples, the errors stay the same
  std::vector<GearFindings> gears{};
  /// If there are any: the mean sample, and what each adds to it for each unit of its position.
  recording::Fold responses{};
  std::vector<Interlude> interludes{};
  std::size_t interlude_samples = 0;  ///< of all other arrangements
  std::size_t joined_samples = 0;     ///< those of them that add to the rows
};

/// Adds the gaps, spikes and problems of each sensor.
void add_findings(const Findings& findings, std::vector<Sensor>& sensors);

/// Completes the model's sensors, and widens the standard errors of the branches next to a channel
/// that was partly filled in, and all if the errors persist.
void add_findings(const Findings& findings, Model& model);

}  // namespace gridid::screen
