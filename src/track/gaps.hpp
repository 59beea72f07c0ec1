#pragma once

#include <complex>
#include <cstddef>
#include <vector>

#include "gridid/monitor.hpp"
#include "track/samples.hpp"

namespace gridid::track {

/// Marks the readings that are missing or frozen, and tells when such a gap begins and ends.
class GapWatch {
 public:
  explicit GapWatch(std::vector<Node> nodes);

  /// The sample, with the last reading in the place of each that is marked.
  [[nodiscard]] Sample read(std::size_t number, double time, const Eigen::VectorXcd& voltages,
                            const Eigen::VectorXcd& currents, const EventHandler& report);

 private:
  struct Channel {
    std::complex<double> last = 0;
    double readings = 0;  ///< outside gaps
    double repeats = 0;   ///< of those, how many were the same as the one before
    int streak = 0;       ///< repeats in a row
    int gap = 0;          ///< marked samples in a row
    std::size_t gap_start = 0;
    double gap_time = 0;
    bool is_reported = false;

    /// That a working sensor repeats itself as often as this one just has.
    [[nodiscard]] double chance_of_streak() const;
    /// Whether the reading can be used.
    bool take(std::complex<double> reading);
  };

  std::vector<Node> nodes_;
  std::vector<Channel> channels_;  ///< each node's voltage, then its current
};

}  // namespace gridid::track
